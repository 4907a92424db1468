import { createHash } from "node:crypto";
import { Readable } from "node:stream";
import { setImmediate as nextTurn } from "node:timers/promises";
import { UNKNOWN_TYPE } from "../../file-types/judge.ts";
import type { Bytes } from "../../uploads/index.ts";

/**
 * A request body for these bytes. A single chunk is passed as it is, so that it shares a system call with the
 * headers.
 */
export function bodyOf({ chunks }: Bytes): Readable | Uint8Array | undefined {
  return chunks.length > 1 ? Readable.from(chunks) : chunks[0];
}

/**
 * The headers that describe a body. The hash is signed, and the store refuses a body that does not match it.
 */
export function headersOf({ length, sha256 }: Bytes): Record<string, string> {
  return { "content-type": UNKNOWN_TYPE, "content-length": String(length), "x-amz-content-sha256": sha256 };
}

/** The value of `Content-MD5`. MD5 is slow, so other work may run between the chunks. */
export async function md5Of(chunks: Iterable<Uint8Array> | AsyncIterable<Uint8Array>): Promise<string> {
  const hash = createHash("md5");
  for await (const chunk of chunks) await nextTurn(hash.update(chunk));
  return hash.digest("base64");
}
