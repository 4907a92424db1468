import type { Meta } from "./upload.ts";

/** Where the backend wants a file, and what it wants stored with it. */
export interface Destination {
  /** The name of one of the gateway's stores. */
  store?: string;
  object?: {
    cacheControl?: string;
    contentDisposition?: string;
    metadata?: Record<string, string>;
    tags?: Record<string, string>;
  };
}

/** A token's limits, as a backend writes them. Sizes are bytes, or text such as "10MB". */
export interface GrantClaim extends Destination {
  maxFileSize?: number | string;
  /** Media types such as `application/pdf` or `image/*`, judged by the file's content. */
  types?: string[];
  /**
   * A folder that goes in front of the object's key, such as `users/{owner}`. The token reaches nothing outside
   * it, nor outside its `store`.
   */
  prefix?: string;
  /** The most unfinished uploads that the owner may have. */
  maxActive?: number;
  dailyBytes?: number | string;
  /** A completed file is deleted unless the backend confirms it in this time, such as "24h". */
  confirmWithin?: string;
  /** With false, the owner can cancel an unfinished upload, but not delete a completed file. */
  delete?: boolean;
  /** With false, the token can only upload, resume and cancel, so strangers can share it. */
  read?: boolean;
  /** Metadata that overrides what the client sends. */
  meta?: Meta;
}
