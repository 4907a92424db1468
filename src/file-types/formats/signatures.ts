import { fileTypeFromBuffer } from "file-type";

/**
 * Signatures that are tried before file-type. It lacks some of these formats, and takes the others for their
 * relatives. The patterns are over the bytes in Latin-1.
 */
const FIRST: [type: string, RegExp][] = [
  ["audio/wav", /^(RF64|BW64|RIFX).{4}WAVE/s],
  ["audio/amr-wb", /^#!AMR-WB\n/],
  ["audio/basic", /^\.snd\0/],
  ["audio/x-caf", /^caff\0/],
  ["image/avif", /^.{4}ftypm[is]f1(.{4}){1,8}avi[fs]/s],
  ["image/heic", /^.{4}ftyp(hei[ms]|mif1(.{4}){1,8}hei[cx])/s],
];

/** Signatures for which file-type reads on, and gives up if a large profile or tag outlasts the head. */
const LAST: [type: string, RegExp][] = [
  ["image/png", /^\x89PNG\r\n.\n\0{3}\rIHDR/s],
  ["image/tiff", /^(II\*\0|MM\0\*)/],
  ["video/x-ms-asf", /^0&\xb2u\x8ef\xcf/],
];

/** The type that a file's signature suggests, if it has one. */
export async function labelOf(bytes: Buffer): Promise<string | undefined> {
  const start = bytes.toString("latin1", 0, 64);
  const among = (signatures: typeof FIRST): string | undefined =>
    signatures.find(([, pattern]) => pattern.test(start))?.[0];
  return (
    among(FIRST) ??
    (await fileTypeFromBuffer(bytes).catch(() => undefined))?.mime ??
    among(LAST) ??
    (start.startsWith("ID3") || hasMp3Frames(bytes) ? "audio/mpeg" : undefined)
  );
}

/**
 * Readers accept a PDF whose header comes within the first 1,024 bytes, as it does after a server's stray
 * output. Such a header must be followed by an object, and must not lie inside a web page.
 */
export function isPdf(bytes: Buffer): boolean {
  const text = bytes.toString("latin1");
  const at = text.search(/%PDF-\d/);
  if (at <= 0 || at >= 1024) return at === 0;
  return /\s\d+ \d+ obj\b/.test(text.slice(at)) && !/<(!doctype|html|script|svg)/i.test(text.slice(0, at));
}

/** Layer III bit rates in kbit/s, by the index in a frame's header. */
const MPEG1_RATES = [0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320];
const MPEG2_RATES = [0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160];

/**
 * Looks for four MP3 frames in a row, as a player does. A recording that was cut from a stream begins in the
 * middle of a frame, and some taggers leave padding.
 */
function hasMp3Frames(bytes: Buffer): boolean {
  for (let first = bytes.indexOf(0xff); first >= 0; first = bytes.indexOf(0xff, first + 1)) {
    let frames = 0;
    for (let at = first, length = mp3FrameLength(bytes, at); length > 0; length = mp3FrameLength(bytes, at)) {
      if (++frames === 4) return true;
      at += length;
    }
  }
  return false;
}

/** The length of the MP3 frame that begins at an offset, or 0 if none does. */
function mp3FrameLength(bytes: Buffer, at: number): number {
  const [sync, format = 0, rates = 0] = bytes.subarray(at, at + 3);
  if (sync !== 0xff || (format & 0xe6) !== 0xe2) return 0;
  const version = (format >> 3) & 3;
  const bitRate = (version === 3 ? MPEG1_RATES : MPEG2_RATES)[rates >> 4];
  const divisor = [4, 0, 2, 1][version];
  const sampleRate = [44_100, 48_000, 32_000][(rates >> 2) & 3];
  if (!bitRate || !divisor || !sampleRate) return 0;
  return (
    Math.floor(((version === 3 ? 144_000 : 72_000) * bitRate * divisor) / sampleRate) + ((rates >> 1) & 1)
  );
}
