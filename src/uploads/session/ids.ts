import { createHash, randomUUID } from "node:crypto";

const SHARD_COUNT = 64;

const shardName = (index: number): string => index.toString(16).padStart(2, "0");

/** All of one owner's uploads share a shard, so that one atomic step can check the owner's quota. */
export const SHARDS: readonly string[] = Array.from({ length: SHARD_COUNT }, (_, index) => shardName(index));

export function shardOfOwner(owner: string): string {
  return shardName(createHash("sha256").update(owner).digest().readUInt8(0) % SHARD_COUNT);
}

export function shardOfId(id: string): string {
  return id.slice(0, 2);
}

/** The same owner and request key give the same id on every node, which makes an open safe to repeat. */
export function uploadId(owner: string, requestKey: string): string {
  return shardOfOwner(owner) + digest(JSON.stringify([owner, requestKey]), 30);
}

/** Stands for an owner in keys and labels, where its name, which may be an e-mail address, should not be. */
export function ownerHash(owner: string): string {
  return digest(`owner ${owner}`, 24);
}

/** The first hexadecimal digits of a text's SHA-256. */
export function digest(text: string, length: number): string {
  return createHash("sha256").update(text).digest("hex").slice(0, length);
}

export function isUploadId(text: string): boolean {
  return /^[0-9a-f]{32}$/.test(text);
}

/**
 * A random value. Unlike a counter, it is never issued twice, even after a store has lost its latest writes.
 */
export function unique(): string {
  return randomUUID().replaceAll("-", "");
}

/** The log field for the upload that a request names. A value that is no upload id stays out of the log. */
export function uploadField(id: unknown): { upload?: string } {
  return typeof id === "string" && isUploadId(id) ? { upload: id } : {};
}
