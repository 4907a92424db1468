import type { Container } from "./format.ts";

/** How the first packet of a stream begins, by its codec. */
const VIDEO_CODEC = /^(.theora|.video|.daala|OVP80|BBCD)/s;
const AUDIO_CODEC = /^(OpusHead|.vorbis|.FLAC|fLaC|Speex)/s;

const PAGE_HEADER = 27;
const BEGINS_STREAM = 2;

/** Ogg. Every stream has a first page of its own, and those pages come before all others. */
export const ogg: Container = {
  matches: ({ bytes }) => bytes.toString("latin1", 0, 4) === "OggS",
  guess: () => ({ types: ["application/ogg"] }),
  unproven: [],

  async inspect(file, { label }) {
    let sound = false;
    for (let at = 0; at < file.size; ) {
      const header = await file.read(at, PAGE_HEADER);
      if (!(header.readUInt8(5) & BEGINS_STREAM)) break;
      const lengths = await file.read(at + PAGE_HEADER, header.readUInt8(26));
      at += PAGE_HEADER + lengths.length;
      const packet = (await file.read(at, 8)).toString("latin1");
      if (VIDEO_CODEC.test(packet)) return { types: ["video/ogg"] };
      sound ||= AUDIO_CODEC.test(packet);
      at += lengths.reduce((sum, length) => sum + length, 0);
    }
    if (!sound) return { types: ["application/ogg"] };
    return { types: [label.startsWith("audio/") ? label : "audio/ogg"] };
  },
};
