import { KiB } from "../../base/sizes.ts";
import type { Container } from "./format.ts";
import { labelOf } from "./signatures.ts";

const TAGGED_TYPES = ["audio/mpeg", "audio/aac", "audio/flac"];

/** Enough of the sound after a tag to pass stray padding and find its first frames. */
const SOUND_SAMPLE = 12 * KiB;

/** Sound behind ID3 tags, which a cover picture can make megabytes long. */
export const id3: Container = {
  matches: ({ bytes }) => isTag(bytes),
  guess: () => ({ types: ["audio/mpeg"], maybe: TAGGED_TYPES }),
  unproven: TAGGED_TYPES,

  async inspect(file) {
    let at = 0;
    for (let header = await file.read(at, 10); isTag(header); header = await file.read(at, 10)) {
      // The length has seven bits to a byte, and counts neither the header nor the optional footer.
      const length = header.subarray(6).reduce((sum, byte) => sum * 128 + (byte & 0x7f), 0);
      at += length + (header.readUInt8(5) & 0x10 ? 20 : 10);
    }
    const label = await labelOf(await file.read(at, SOUND_SAMPLE));
    return { types: TAGGED_TYPES.filter((type) => type === label) };
  },
};

function isTag(bytes: Buffer): boolean {
  return bytes.toString("latin1", 0, 3) === "ID3";
}
