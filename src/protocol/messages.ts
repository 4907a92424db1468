import type { ErrorBody } from "./errors.ts";
import type { RangeLayout } from "./ranges.ts";
import type { Meta, Upload } from "./upload.ts";

export const PROTOCOL_VERSION = 1;

/**
 * The version of an open that carries `token`. A node of version 1 ignores fields that it does not know, and
 * would run the upload under the connection's grant; this number makes it refuse instead.
 */
export const OWN_TOKEN_VERSION = 1.1;

/**
 * The version of an open whose `size` is null, with or without `token`. A node of version 1 then says that it is
 * too old, and not that the message is malformed.
 */
export const STREAM_VERSION = 1.2;

/** The most bytes that one message may carry. */
export const MAX_CHUNK_SIZE = 1024 * 1024;

export type Reply<T> = ({ ok: true } & T) | { ok: false; error: ErrorBody };
export type Ack<T> = (reply: Reply<T>) => void;

export interface OwnToken {
  /** A token for this request alone, in place of the connection's. An open's token also covers its chunks. */
  token?: string;
}

/** Creates the upload that `key` stands for, or resumes it. */
export interface OpenRequest extends OwnToken {
  version: number;
  /** The request key: 16 to 128 random characters, which the client keeps for as long as it may resume. */
  key: string;
  name: string;
  /** Null for a stream, whose finish gives the size. */
  size: number | null;
  type?: string;
  /** An object, or its JSON text. Text passes every Socket.IO parser unchanged, whatever the keys. */
  meta?: Meta | string;
  /** Set when this key may have been opened before, so that leftovers of a lost session get cleaned up. */
  resume?: boolean;
  /** The whole file, if it fits in one chunk. It goes with `crc32`, and the reply is the completed upload. */
  data?: Uint8Array | ArrayBuffer;
  crc32?: string;
}

/** Where an open upload stands. While it stays open, none of the three goes back. */
export interface Position {
  /** Bytes that the node holds: the offset of the next chunk. */
  received: number;
  /** Bytes in durable storage, which survive the loss of any node. */
  stored: number;
  /** The end of the window: no chunk may reach past this offset. */
  limit: number;
}

/** `position` is absent when the upload has already completed. Any other ending is an error. */
export interface OpenReply {
  upload: Upload;
  position?: Position;
  /** Set if the gateway would take further connections from this client, and ranges over them. */
  lanes?: boolean;
}

export interface ChunkRequest {
  id: string;
  offset: number;
  data: Uint8Array | ArrayBuffer;
}

/** One upload by `id`; otherwise all of `owner`'s, which defaults to the caller. */
export interface WatchRequest {
  id?: string;
  owner?: string;
}

/** Whom the gateway takes a connection for. */
export interface AuthReply {
  owner: string;
  /** Set if the caller's grant forbids reading. */
  read?: false;
}

/** Each request and what a successful reply carries. */
export interface Requests {
  "partway:auth": { request: { token: string }; reply: AuthReply };
  "partway:open": { request: OpenRequest; reply: OpenReply };
  "partway:chunk": { request: ChunkRequest; reply: Position };
  "partway:split": { request: { id: string }; reply: RangeLayout };
  "partway:join": { request: { id: string } & OwnToken; reply: object };
  "partway:range": { request: ChunkRequest; reply: { receipt: string } };
  "partway:adopt": { request: { id: string; receipt: string }; reply: Position };
  "partway:leave": { request: { id: string }; reply: object };
  "partway:finish": { request: { id: string; crc32: string; size?: number }; reply: { upload: Upload } };
  "partway:pause": { request: { id: string } & OwnToken; reply: { upload: Upload } };
  "partway:cancel": { request: ({ id: string } | { key: string }) & OwnToken; reply: { upload: Upload } };
  "partway:watch": { request: WatchRequest; reply: { uploads: Upload[] } };
  "partway:unwatch": { request: WatchRequest; reply: object };
}

export type ClientEvents = {
  [Name in keyof Requests]: (request: Requests[Name]["request"], ack: Ack<Requests[Name]["reply"]>) => void;
};

export interface ServerEvents {
  /** The stored offset or the window moved between two chunks. */
  "partway:position": (position: Position & { id: string }) => void;
  /** The upload is no longer open on this connection. Open it again if the error is retryable. */
  "partway:closed": (notice: { id: string; error: ErrorBody }) => void;
  /** A watched upload changed. */
  "partway:update": (upload: Upload) => void;
  /** This connection's watches have ended, and updates may have been missed. Watch again if it is retryable. */
  "partway:unwatched": (notice: { error: ErrorBody }) => void;
}
