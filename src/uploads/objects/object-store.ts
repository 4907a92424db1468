import type { Readable } from "node:stream";

/** A body that is never joined into one buffer. `sha256` is hex, computed as the chunks arrived. */
export interface Bytes {
  chunks: readonly Uint8Array[];
  length: number;
  sha256: string;
}

/** Marks an object as written by one upload. Both values are short ASCII, and are stored with the object. */
export interface Label {
  uploadId: string;
  /** Tells one attempt at writing the object from another attempt under the same upload id. */
  stamp: string;
}

/** What the backend may have stored with a file. The text may be any; each store encodes it, or refuses it. */
export interface ObjectAttributes {
  cacheControl?: string;
  contentDisposition?: string;
  metadata?: Record<string, string>;
  tags?: Record<string, string>;
}

export interface NewObject extends ObjectAttributes {
  /** The caller has checked the key: no empty, `.` or `..` segment, 255 bytes a segment, 1,024 in all. */
  key: string;
  type: string;
  /** A thumbnail or variant has the label of its file. Segments have none. */
  label?: Label;
}

export interface ObjectInfo {
  size: number;
  label?: Label;
  /** Absent if the store did not keep it. */
  type?: string;
  /** Its Content-Encoding. Partway writes none. */
  encoding?: string;
  /** When the object was written, by the store's clock, which may count whole seconds. */
  modifiedAt?: number;
  /** Changes whenever the object does. */
  etag?: string;
}

/** An object's bytes, with the label and time of the very object that they come from. */
export type ObjectStream = Readable & Pick<ObjectInfo, "label" | "modifiedAt" | "etag">;

/** At most `limit` keys that come after the key `after`, in an order of the store's own. */
export interface ListPage {
  after?: string;
  limit: number;
}

/** `marker` asks for the next page, and is absent on the last. A page before the last may be empty. */
export interface KeyPage {
  keys: string[];
  marker?: string;
}

/** A version of an object, or a delete marker. An object that was stored without versioning has the id "null". */
export interface Version {
  key: string;
  id: string;
  current: boolean;
  deleteMarker?: boolean;
}

/** A key's delete markers come on the same page as all of its versions. */
export interface VersionPage {
  versions: Version[];
  marker?: string;
}

/** `end` is exclusive. */
export interface ByteRange {
  start: number;
  end: number;
}

export interface MultipartRef {
  key: string;
  id: string;
}

export interface PartReceipt {
  /** Parts are numbered from 1. */
  number: number;
  etag: string;
}

/** The headers that a presigned URL is served with, and how long it lasts. */
export interface PresignOptions {
  type: string;
  disposition: string;
  cacheControl: string;
  seconds: number;
  /** Asks for no URL rather than one that would end early, with the credentials that signed it. */
  fullTerm?: boolean;
}

/** The object or multipart upload does not exist. A retry cannot help. */
export class MissingError extends Error {}

/** For `catch`: a missing object gives undefined. */
export function ignoreMissing(error: unknown): undefined {
  if (!(error instanceof MissingError)) throw error;
}

/** The store does not hold the parts that Complete named. A retry cannot help. */
export class StalePartsError extends Error {}

/** A write with `ifAbsent` found an object at its key, and wrote nothing. */
export class ExistsError extends Error {}

/** Keys under this prefix are the gateway's scratch objects, never a user's file. */
export const SCRATCH_PREFIX = ".partway/";

/** Keys under this prefix are small notes about files. Unlike scratch objects, they must never expire. */
export const NOTES_PREFIX = ".partway-notes/";

/**
 * Where bytes live. A write that resolves is durable, and an object appears whole or not at all.
 * Once a write has resolved, its chunks are overwritten with other uploads' bytes.
 *
 * Each call makes one attempt, bounded in time. A transient fault rejects with a PartwayError
 * `unavailable`, which leaves open whether the call took effect; the caller decides about retries.
 */
export interface ObjectStore {
  /**
   * With `ifAbsent`, it rejects with ExistsError instead of replacing an object. A store that is full keeps its
   * last space for notes, which deletions need; `canWait` marks a note that none needs.
   */
  put(
    object: NewObject & { ifAbsent?: boolean; canWait?: boolean },
    bytes: Bytes,
    signal?: AbortSignal,
  ): Promise<void>;
  /** Stores a body of unknown length. A failed attempt cannot be resumed. */
  putStream(object: NewObject, body: Readable): Promise<void>;
  stat(key: string): Promise<ObjectInfo | undefined>;
  /** Rejects with MissingError. The caller has checked the range against the size. */
  read(key: string, range?: ByteRange): Promise<ObjectStream>;
  /** Deleting a key that does not exist succeeds. */
  delete(keys: readonly string[]): Promise<void>;
  /** Every key under a prefix that ends in a slash, or one page of them. Only an empty page means the end. */
  list(prefix: string, page?: ListPage): Promise<string[]>;

  /** Pages by the store's own marker. It is for a store that cannot carry on from a key. */
  listPage?(prefix: string, page: { marker?: string; limit: number }): Promise<KeyPage>;

  /** One page of the versions of the keys that begin with any text. A store has all three methods, or none. */
  listVersions?(prefix: string, marker?: string): Promise<VersionPage>;
  statVersion?(version: Version): Promise<ObjectInfo | undefined>;
  /** Deleting a version that does not exist succeeds. */
  deleteVersion?(version: Version): Promise<void>;

  /** Returns the multipart upload's id. */
  createMultipart(object: NewObject): Promise<string>;
  /** Returns the part's ETag. May replace an earlier part of that number. Rejects with MissingError. */
  putPart(multipart: MultipartRef, number: number, bytes: Bytes, signal?: AbortSignal): Promise<string>;
  /** As `putPart`, with bytes that the store already has. */
  copyPart(multipart: MultipartRef, number: number, sourceKey: string, range: ByteRange): Promise<string>;
  /** ETags compare equal to those that `putPart` returned. Rejects with MissingError. */
  listParts(multipart: MultipartRef): Promise<PartReceipt[]>;
  /**
   * Rejects with StalePartsError or MissingError. Repeated, it either succeeds or rejects with the latter. The
   * caller of `ifAbsent` has just found the key free, so a store that has no such condition may ignore it. Any other
   * rejects with ExistsError, even in a repeat, and leaves the multipart upload as it was.
   */
  completeMultipart(
    multipart: MultipartRef & { ifAbsent?: boolean },
    parts: readonly PartReceipt[],
  ): Promise<void>;
  /** Aborting a multipart upload that does not exist succeeds. */
  abortMultipart(multipart: MultipartRef): Promise<void>;
  /** Ids of the open multipart uploads of exactly this key. */
  listMultiparts(key: string): Promise<string[]>;

  /**
   * Gives an object another key, type and label without copying its bytes. Rejects with MissingError or
   * ExistsError. A store without this method copies instead.
   */
  move?(sourceKey: string, object: NewObject & { ifAbsent?: boolean }): Promise<void>;

  /**
   * Throws a PartwayError `invalid_request` that names what this store cannot hold. It makes no request. A store
   * without this method is given attributes unchecked.
   */
  checkAttributes?(attributes: ObjectAttributes): void;

  /** A URL that serves the object with these headers for a while. Absent if the store has no URLs. */
  presign?(key: string, options: PresignOptions): Promise<string | undefined>;
}
