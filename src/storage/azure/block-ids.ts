import { randomBytes } from "node:crypto";
import type { PartReceipt } from "../../uploads/index.ts";

/*
 * A block's id is the multipart upload's id, the part's number and the SHA-256 of its bytes, which is also the
 * part's ETag. Azure lets a block replace another of the same id, and a commit cannot tell. With these ids, a
 * stale writer stages either the very same bytes or a block that no commit names.
 */

/** All blocks of a blob need ids of one length. This gives 48 bytes, as the ids of Azure's own tools have. */
const MULTIPART_ID_BYTES = 14;
const NUMBER_DIGITS = 4;

export function newMultipartId(): string {
  return randomBytes(MULTIPART_ID_BYTES).toString("hex");
}

export function blockId(multipartId: string, { number, etag }: PartReceipt): string {
  const hex = multipartId + number.toString(16).padStart(NUMBER_DIGITS, "0") + etag;
  return Buffer.from(hex, "hex").toString("base64");
}

/** The part that a block holds, or undefined if the block belongs to another multipart upload. */
export function partOf(multipartId: string, id: string): PartReceipt | undefined {
  const hex = Buffer.from(id, "base64").toString("hex");
  if (!hex.startsWith(multipartId)) return undefined;
  const rest = hex.slice(multipartId.length);
  return { number: Number.parseInt(rest.slice(0, NUMBER_DIGITS), 16), etag: rest.slice(NUMBER_DIGITS) };
}
