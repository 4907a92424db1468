import { createHash } from "node:crypto";
import { Readable } from "node:stream";
import { setImmediate as nextTurn } from "node:timers/promises";
import type { Bytes } from "../../uploads/index.ts";
import { storageUnavailable } from "../unavailable.ts";

/** A request's body, with the MD5 by which Azure checks it. */
export interface Body {
  stream: Readable;
  length: number;
  md5: Buffer;
  sha256: string;
}

/** Both hashes of the same bytes. Hashing is slow, so other work may run between the chunks. */
export async function hashesOf(
  chunks: Iterable<Uint8Array> | AsyncIterable<Uint8Array>,
): Promise<Pick<Body, "md5" | "sha256">> {
  const [md5, sha256] = [createHash("md5"), createHash("sha256")];
  for await (const chunk of chunks) {
    md5.update(chunk);
    sha256.update(chunk);
    await nextTurn();
  }
  return { md5: md5.digest(), sha256: sha256.digest("hex") };
}

/**
 * Azure cannot check a SHA-256. So that hash, which was taken as the bytes arrived, is checked here, and the
 * MD5 from the same pass guards the rest of the way.
 */
export async function checkedBody({ chunks, length, sha256 }: Bytes): Promise<Body> {
  const hashes = await hashesOf(chunks);
  if (hashes.sha256 !== sha256) throw storageUnavailable(new Error("The bytes do not match their SHA-256."));
  return { ...hashes, length, stream: Readable.from(chunks) };
}
