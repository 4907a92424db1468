import type { Container } from "./format.ts";

/** The GUIDs that mark a stream as video or as audio. */
const VIDEO_STREAM = Buffer.from("c0ef19bc4d5bcf11a8fd00805f5c442b", "hex");
const AUDIO_STREAM = Buffer.from("409e69f84d5bcf11a8fd00805f5c442b", "hex");

const VIDEO = "video/x-ms-asf";
const AUDIO = "audio/x-ms-asf";

/** Windows Media. The header describes every stream, and may hold a cover picture before them. */
export const asf: Container = {
  matches: ({ label }) => label.endsWith("ms-asf"),
  guess: ({ label }) => (label === AUDIO ? { types: [AUDIO] } : { types: [VIDEO], maybe: [AUDIO] }),
  unproven: [AUDIO],

  async inspect(file, { bytes }) {
    if (bytes.includes(VIDEO_STREAM)) return { types: [VIDEO] };
    const header = await file.read(0, Number(bytes.readBigUInt64LE(16)));
    if (header.includes(VIDEO_STREAM)) return { types: [VIDEO] };
    return { types: [header.includes(AUDIO_STREAM) ? AUDIO : "application/vnd.ms-asf"] };
  },
};
