import type { FileBytes } from "./file-bytes.ts";
import { type Container, soundOnly } from "./format.ts";

/** The audio type that goes with each video type of the family. */
const AUDIO_TYPES = new Map([
  ["video/mp4", "audio/mp4"],
  ["video/quicktime", "audio/mp4"],
  ["video/x-m4v", "audio/mp4"],
  ["video/3gpp", "audio/3gpp"],
  ["video/3gpp2", "audio/3gpp2"],
]);

/** The labels of the brands that promise sound alone. */
const AUDIO_LABELS = ["audio/mp4", "audio/x-m4a"];

/** A box's type, and where its content lies. */
interface Box {
  type: string;
  start: number;
  end: number;
}

/** MP4, QuickTime and 3GP. Their tracks are listed in the `moov` box, which most recorders write last. */
export const mp4: Container = {
  matches: ({ label }) => AUDIO_TYPES.has(label) || AUDIO_LABELS.includes(label),
  unproven: [...AUDIO_TYPES.values()],

  guess({ label }) {
    const audioType = AUDIO_TYPES.get(label);
    return { types: [label], maybe: audioType ? [audioType] : [] };
  },

  async inspect(file, { label }) {
    const movie = await descend(file, { type: "", start: 0, end: file.size }, "moov");
    const holds = movie && (await contentOf(file, movie));
    const audioType = AUDIO_TYPES.get(label);
    if (audioType) return holds === "sound" ? soundOnly(audioType, label) : { types: [label] };
    return { types: [holds === "film" ? "video/mp4" : label] };
  },
};

async function contentOf(file: FileBytes, movie: Box): Promise<"film" | "sound" | undefined> {
  let sound = false;
  const pictureTracks: number[] = [];
  const chapterTracks = new Set<number>();
  for await (const track of childrenOf(file, movie)) {
    if (track.type !== "trak") continue;
    const read = async (...path: string[]): Promise<Buffer> => {
      const box = await descend(file, track, ...path);
      return box ? file.read(box.start, Math.min(box.end - box.start, 32)) : Buffer.alloc(0);
    };
    const handler = (await read("mdia", "hdlr")).toString("latin1", 8, 12);
    if (handler === "soun") {
      sound = true;
      const ids = await read("tref", "chap");
      for (let at = 0; at < ids.length; at += 4) chapterTracks.add(ids.readUInt32BE(at));
    } else if (handler === "vide") {
      const codec = (await read("mdia", "minf", "stbl", "stsd")).toString("latin1", 12, 16);
      if (codec !== "jpeg" && codec !== "png ") return "film";
      const header = await read("tkhd");
      pictureTracks.push(header.readUInt32BE(header[0] === 1 ? 20 : 12));
    }
  }
  // An audiobook or a podcast keeps the pictures of its chapters in a video track.
  if (pictureTracks.some((id) => !chapterTracks.has(id))) return "film";
  return sound ? "sound" : undefined;
}

/** Follows a path of box types down from a box. */
async function descend(file: FileBytes, parent: Box, ...[type, ...rest]: string[]): Promise<Box | undefined> {
  if (type === undefined) return parent;
  for await (const box of childrenOf(file, parent)) if (box.type === type) return descend(file, box, ...rest);
  return undefined;
}

async function* childrenOf(file: FileBytes, parent: Box): AsyncGenerator<Box> {
  for (let at = parent.start; at + 8 <= parent.end; ) {
    const header = await file.read(at, 16);
    // A size of 1 means that a 64-bit size follows, and 0 that the box runs to the end.
    const size = header.readUInt32BE(0);
    const start = at + (size === 1 ? 16 : 8);
    const end = size === 0 ? parent.end : at + (size === 1 ? Number(header.readBigUInt64BE(8)) : size);
    if (end < start) throw new RangeError("A box is shorter than its header.");
    yield { type: header.toString("latin1", 4, 8), start, end: Math.min(end, parent.end) };
    at = end;
  }
}
