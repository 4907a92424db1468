import { PartwayError } from "../../protocol/errors.ts";
import type { Meta } from "../../protocol/upload.ts";
import type { Placement } from "./placement.ts";

/** What a token allows, within the gateway's own limits. */
export interface Grant extends Placement {
  maxFileSize?: number;
  /** Media types such as `application/pdf` or `image/*`, judged by the file's content. */
  types?: string[];
  /** A folder that goes in front of the object's key. With `store`, it bounds what the token reaches. */
  prefix?: string;
  maxActive?: number;
  dailyBytes?: number;
  /** A completed file is deleted unless the backend confirms it within this many milliseconds. */
  confirmWithin?: number;
  /** With false, the owner can cancel an unfinished upload, but not delete a completed file. */
  delete?: boolean;
  /** With false, the token can only upload, resume and cancel. */
  read?: boolean;
  /** Metadata that overrides what the client sends. */
  meta?: Meta;
}

/** The authenticated party behind a request. */
export interface Caller {
  owner: string;
  /** An admin reaches every owner's uploads, within the bounds of its grant. */
  admin?: boolean;
  /** An anonymous caller shares one owner with other people, so it reaches only uploads whose ids it knows. */
  stranger?: boolean;
  grant?: Grant;
  /** When the caller's token expires, in milliseconds since 1970 by this machine's clock. */
  expiresAt?: number;
}

export function hasExpired({ expiresAt = Infinity }: Caller): boolean {
  return expiresAt <= Date.now();
}

export function assertFresh(caller: Caller): void {
  if (hasExpired(caller)) throw tokenExpired();
}

export function tokenExpired(): PartwayError {
  return new PartwayError("token_expired", "The token has expired. Fetch a new one and carry on.");
}
