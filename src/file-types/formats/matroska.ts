import type { FileBytes } from "./file-bytes.ts";
import { type Container, soundOnly } from "./format.ts";

const SEGMENT = 0x18538067;
const TRACKS = 0x1654ae6b;
const TRACK_ENTRY = 0xae;
const TRACK_TYPE = 0x83;
const VIDEO_TRACK = 1;
const AUDIO_TRACK = 2;

/** Where an element's content lies. */
interface Element {
  start: number;
  end: number;
}

/** Matroska and WebM. Cover art is an attachment there, so any video track makes a film. */
export const matroska: Container = {
  matches: ({ label }) => label === "video/webm" || label === "video/matroska",
  guess: ({ label }) => ({ types: [label], maybe: [audioTypeOf(label), "audio/webm"] }),
  unproven: ["audio/webm", "audio/matroska"],

  async inspect(file, { label }) {
    const { value: segment } = await childrenOf(file, { start: 0, end: file.size }, SEGMENT).next();
    const tracks = segment && (await childrenOf(file, segment, TRACKS).next()).value;
    if (!tracks) return { types: [label] };
    let sound = false;
    for await (const track of childrenOf(file, tracks, TRACK_ENTRY)) {
      for await (const { end } of childrenOf(file, track, TRACK_TYPE)) {
        const [type] = await file.read(end - 1, 1);
        if (type === VIDEO_TRACK) return { types: [label] };
        sound ||= type === AUDIO_TRACK;
      }
    }
    // A browser declares its recording as WebM even where the codec makes it plain Matroska.
    return sound ? { ...soundOnly(audioTypeOf(label), label), maybe: ["audio/webm"] } : { types: [label] };
  },
};

function audioTypeOf(videoType: string): string {
  return videoType.replace("video", "audio");
}

/** The children of an element that have a given id. */
async function* childrenOf(file: FileBytes, parent: Element, id: number): AsyncGenerator<Element, undefined> {
  for (let at = parent.start; at < parent.end; ) {
    const header = await file.read(at, 12);
    const idWidth = widthOf(header.readUInt8(0));
    const first = header.readUInt8(idWidth);
    const sizeWidth = widthOf(first);
    const rest = header.subarray(idWidth + 1, idWidth + sizeWidth);
    const mask = 0xff >> sizeWidth;
    // A live recording does not know its size, and sets every bit of it.
    const unknown = (first & mask) === mask && rest.every((byte) => byte === 0xff);
    const size = unknown ? Infinity : rest.reduce((sum, byte) => sum * 256 + byte, first & mask);
    const start = at + idWidth + sizeWidth;
    at = Math.min(start + size, parent.end);
    if (header.readUIntBE(0, idWidth) === id) yield { start, end: at };
  }
}

/** A number's width in bytes is one more than the count of zero bits that it begins with. */
function widthOf(firstByte: number): number {
  return Math.clz32(firstByte) - 23;
}
