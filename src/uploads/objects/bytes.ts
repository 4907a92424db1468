import { createHash } from "node:crypto";
import { PartwayError } from "../../protocol/errors.ts";
import { crc32 } from "./crc32.ts";
import { type ByteRange, type Bytes, MissingError, type ObjectStore } from "./object-store.ts";

/** Measures and hashes chunks, as a body for the store. */
export function bytesOf(chunks: readonly Uint8Array[]): Bytes {
  const hash = createHash("sha256");
  let length = 0;
  for (const chunk of chunks) {
    hash.update(chunk);
    length += chunk.length;
  }
  return { chunks, length, sha256: hash.digest("hex") };
}

/** Reads an object into memory. The caller has reserved that memory from the budget. */
export async function readChunks(
  objects: ObjectStore,
  key: string,
  range?: ByteRange,
): Promise<Uint8Array[]> {
  const body = await objects.read(key, range);
  return body.toArray().catch(brokenRead);
}

/** Streams a whole object of this size through the CRC-32. */
export async function readCrc32(objects: ObjectStore, key: string, size: number): Promise<number> {
  const body = await objects.read(key, { start: 0, end: size }).catch(brokenRead);
  return body.reduce((sum: number, chunk: Uint8Array) => crc32(chunk, sum), 0).catch(brokenRead);
}

/** For `catch`: an object can be deleted between a look and a read, and the next attempt's look will show that. */
export function removedMeanwhile(error: unknown): never {
  if (error instanceof MissingError) brokenRead(error);
  throw error;
}

function brokenRead(cause: unknown): never {
  throw new PartwayError("unavailable", "The object store broke off a read. Try again.", { cause });
}
