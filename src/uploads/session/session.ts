import type { ErrorCode } from "../../protocol/errors.ts";
import {
  type Findings,
  formatCrc32,
  type Json,
  type Meta,
  type Upload,
  type UploadState,
} from "../../protocol/upload.ts";
import type { ByteRange, ObjectAttributes, PartReceipt } from "../object-store.ts";
import type { Kind } from "../rules/kinds.ts";
import type { Bounds } from "../rules/reach.ts";

/** The checks that a file can owe before it completes, in the order in which they run. These names are stored. */
export const CHECK_NAMES = ["scan", "hook"] as const;
export type CheckName = (typeof CHECK_NAMES)[number];

/** The format that every commit writes. Format 1 has a subset of its fields, and is read as it is. */
export const SESSION_FORMAT = 2;
const SESSION_FORMATS = [1, SESSION_FORMAT] as const;

/**
 * Work that an ended upload still owes. `tidy` removes its scratch data from the store, and `retidy` does so
 * again later, for writes that were still under way. These names are stored.
 */
export type EndTask = "announce" | "tidy" | "retidy" | "announceDeletion";

/** The record of one upload. It is stored as JSON, so a change here is a change of format. */
export interface Session {
  format: (typeof SESSION_FORMATS)[number];
  id: string;
  /**
   * A random value that is new at every commit. A commit succeeds only if the revision is the one it expects.
   */
  revision: string;
  /** A random key that signs this upload's download links. It is never shown. */
  secret: string;
  /** Set if the upload took over the object of an earlier upload with this id: that upload's generation. */
  generation?: string;
  state: UploadState;
  owner: string;
  name: string;
  type: string;
  /**
   * Set if one writer saw enough of the first bytes, so that jobs need not read the object to learn its kind.
   */
  kind?: Kind;
  size: number | null;
  key: string;
  /** The name of the store that has the object, its segments and its variants. Absent for the unnamed store. */
  store?: string;
  /**
   * The bounds of the token that began a partial, or an upload that a start hook put outside them. That token
   * must still reach it.
   */
  begunIn?: Bounds;
  /** Headers, metadata and tags for the object. */
  object?: ObjectAttributes;
  meta: Meta;
  /** What the transport that opened the upload needs to remember. The core never reads it. */
  notes: Record<string, string>;
  /**
   * A piece of a later tus concatenation. It is never listed or announced, and its object is deleted with its
   * record.
   */
  partial: boolean;
  /** Set if the gateway fetches the bytes from a URL, so that no client may write any. */
  imported?: true;
  /** On a partial: the id of the one upload that it goes into. */
  usedBy?: string;
  /** On a concatenation: the partials that it is made of, in order. */
  sources?: Source[];
  /** The grant's limits at open, which hold for the upload's life. */
  limits: {
    maxFileSize: number;
    types?: string[];
    dailyBytes?: number;
    confirmWithin?: number;
    delete?: false;
  };
  /** The checks that the file must pass before it completes. They are fixed at open, so no node can skip one. */
  checks?: CheckName[];
  /** What the upload has counted against its owner's daily limit on the latest day that it grew. */
  lastCharge?: { day: string; bytes: number };
  /** Under a daily limit, while the size is unknown: how far bytes have left for the store, committed or not. */
  reach?: number;
  partSize: number;

  /** The stored offset. The first `partCount` parts cover it as far as they go, and segments the rest. */
  offset: number;
  partCount: number;
  /** About how many segments there are. Absent for none. */
  segmentCount?: number;
  /** The CRC-32 of the first `offset` bytes. */
  crc32: number;
  /** A random value that is new for each writer. Null before the first writer. */
  epoch: string | null;
  /** The node whose writer may hold bytes that are not stored yet. */
  holder: string | null;
  multipart: { id: string; stamp: string } | null;
  /**
   * Identifies the object that a finish began to write. Once this is set the object may exist, so the content
   * is fixed.
   */
  seal: Seal | null;
  /**
   * Whether the store may hold segments or multipart uploads of this upload, even ones that no record names.
   */
  strays: boolean;
  /** Set once lanes may store ranges. */
  split?: true;

  error: { code: ErrorCode; message: string } | null;
  findings: Findings;
  /** What the finish hook handed to the uploader. */
  result?: Json;
  owed: EndTask[];
  /** A deleted upload is hidden from everyone. Its record stays only until its end tasks are done. */
  deleted: boolean;

  /** Times are in milliseconds since 1970. */
  createdAt: number;
  updatedAt: number;
  endedAt: number | null;
  expiresAt: number;
  /** When the completed file is deleted, unless the backend has confirmed it. */
  confirmBy?: number;
  /** Only an admin can delete a file that the backend has confirmed. */
  confirmed?: true;
  /** The record is not dropped before this time, whatever the retention. */
  keptUntil?: number;
  /** When the sweeper should next look at the session. */
  dueAt: number;
}

/** One partial upload in a concatenation. */
export interface Source {
  store?: string;
  id: string;
  size: number;
  crc32: number;
}

export interface Seal {
  /** Whether the object is written in one request, and not as a multipart upload. */
  whole: boolean;
  /** The value in the object's label: the SHA-256 of a whole body, or the multipart upload's random stamp. */
  stamp: string;
  crc32: number;
}

export interface Part extends PartReceipt {
  /**
   * The CRC-32 of the file up to this part's end, so that the offset can go back to here. It is 0 in a
   * concatenation.
   */
  crc32: number;
}

/** Bytes after the last full part, parked in the store as an object of their own. */
export interface Segment extends ByteRange {
  /**
   * The writer's epoch, or `rangeEpoch` if a lane stored it. A segment that replaces others has a dash and its
   * end added, to get a new key.
   */
  epoch: string;
  /** The SHA-256 of these bytes alone, checked when they are read back. */
  sha256: string;
}

/** Whether two sessions are states of one upload. An id can be used again once its record has gone. */
export function isSameUpload(a: Session, b: Session): boolean {
  return a.id === b.id && a.createdAt === b.createdAt;
}

/** The view of a session that clients, the API and webhooks see. */
export function toUpload(session: Session): Upload {
  const { id, state, owner, name, type, size, offset, key, meta, error, result, confirmBy, store } = session;
  return {
    id,
    state,
    owner,
    name,
    type,
    size,
    offset,
    key,
    ...(store !== undefined && { store }),
    crc32: formatCrc32(session.crc32),
    meta,
    createdAt: new Date(session.createdAt).toISOString(),
    updatedAt: new Date(session.updatedAt).toISOString(),
    expiresAt: new Date(session.expiresAt).toISOString(),
    ...(error && { error }),
    ...(result !== undefined && { result }),
    ...(confirmBy !== undefined && { confirmBy: new Date(confirmBy).toISOString() }),
    ...session.findings,
  };
}

/** Reads a stored record, refusing one that a later release wrote rather than damaging it. */
export function parseSession(json: string): Session {
  const session = JSON.parse(json) as Session;
  if (!SESSION_FORMATS.includes(session.format)) {
    throw new Error(`Session ${session.id} has format ${session.format}; upgrade this node to read it.`);
  }
  return session;
}
