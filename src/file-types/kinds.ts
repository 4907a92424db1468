/**
 * The kind of preview that a file can have, judged by its first bytes. Formats that can refer to other files
 * or URLs count as "other", so that no decoder is led outside the file.
 */
export type Kind = "image" | "video" | "other";

/** How many of a file's first bytes decide its kind. */
export const SIGNATURE_SIZE = 512;

/** Patterns over the bytes in hex. The first that matches decides. */
const SIGNATURES: [Kind, RegExp][] = [
  ["image", /^ffd8ff[c-f]/], // JPEG
  ["image", /^89504e470d0a1a0a/], // PNG
  ["image", /^474946383[79]61/], // GIF
  ["image", /^52494646.{8}57454250/], // WebP
  ["image", /^(49492[ab]00|4d4d002[ab])/], // TIFF and BigTIFF
  ["image", /^0000.{4}66747970(61766966|6d696631)/], // AVIF
  ["other", /^.{8}66747970(686569|4d344[12])/], // HEIC and M4A, which begin as MP4 does
  ["video", /^00.{6}(66747970|6d6f6f76|77696465|66726565|736b6970)|^.{8}6d646174/], // MP4 and QuickTime
  ["video", /^1a45dfa3/], // Matroska and WebM
  ["video", /^52494646.{8}41564920/], // AVI
  ["video", /^464c5601/], // FLV
  ["video", /^3026b2758e66cf11/], // WMV
  ["video", /^4f676753.{48}(807468656f7261|66697368656164)/], // Ogg Theora
  ["video", /^000001ba/], // MPEG program stream
  ["video", /^47[04]0.{372}47.{374}47|^.{8}47[04]0.{380}47.{382}47/], // MPEG transport stream and M2TS
];

/** Finds a file's kind. This is cheap enough to run on every upload, unlike the check of its exact type. */
export function kindOf(chunks: readonly Uint8Array[]): Kind {
  const length = chunks.reduce((sum, chunk) => sum + chunk.length, 0);
  const head = Buffer.concat(chunks, Math.min(length, SIGNATURE_SIZE)).toString("hex");
  return SIGNATURES.find(([, pattern]) => pattern.test(head))?.[0] ?? "other";
}
