import { createCipheriv, createHash } from "node:crypto";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { tempDir } from "./temp.ts";

export const KiB = 1024;
export const MiB = 1024 * KiB;
export const GiB = 1024 * MiB;

type Seed = string | number;

/** The same bytes for the same seed. They never repeat, so a misplaced chunk changes the hash. */
export function seededBytes(size: number, seed: Seed = 0): Buffer<ArrayBuffer> {
  return keystream(seed)(size);
}

/** Writes `seededBytes(size, seed)` to a temporary file, without holding it in memory. */
export async function seededFile(size: number, { seed = 0 as Seed, name = "file.bin" } = {}) {
  const path = join(await tempDir(), name);
  const next = keystream(seed);
  const hash = createHash("sha256");
  function* slabs() {
    for (let offset = 0; offset < size; offset += MiB) {
      const slab = next(Math.min(MiB, size - offset));
      hash.update(slab);
      yield slab;
    }
  }
  await writeFile(path, slabs());
  return { path, name, size, sha256: hash.digest("hex") };
}

/** Compare hashes rather than buffers: a failed comparison of megabytes takes minutes to print. */
export function sha256(bytes: Uint8Array | string): string {
  return createHash("sha256").update(bytes).digest("hex");
}

export async function sha256OfStream(stream: AsyncIterable<Uint8Array>): Promise<string> {
  const hash = createHash("sha256");
  for await (const chunk of stream) hash.update(chunk);
  return hash.digest("hex");
}

function keystream(seed: Seed) {
  const cipher = createCipheriv(
    "aes-256-ctr",
    createHash("sha256").update(`${seed}`).digest(),
    Buffer.alloc(16),
  );
  return (size: number) => cipher.update(Buffer.alloc(size));
}
