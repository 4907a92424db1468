import type { Readable } from "node:stream";
import type { ByteRange } from "../../uploads/index.ts";

/** Read access to one completed upload's file, and to nothing else in the store. */
export interface CompletedFile {
  size: number;
  read(range?: ByteRange): Promise<Readable>;
}

/** The file is damaged, over a limit, or not what it seemed. No retry can help. */
export class UnreadableError extends Error {}

/** Reads up to `most` bytes from `start` into a single buffer, allocated once. */
export async function readBytes(object: CompletedFile, start: number, most: number): Promise<Buffer> {
  const end = Math.min(start + most, object.size);
  const bytes = Buffer.alloc(end - start);
  let filled = 0;
  for await (const chunk of await object.read({ start, end }))
    filled += (chunk as Buffer).copy(bytes, filled);
  if (filled < bytes.length) throw new Error("The store sent fewer bytes than the object has.");
  return bytes;
}
