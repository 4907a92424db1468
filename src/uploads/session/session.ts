import type { Kind } from "../../file-types/kinds.ts";
import type { ErrorCode } from "../../protocol/errors.ts";
import {
  type Findings,
  formatCrc32,
  type Json,
  type Meta,
  type Upload,
  type UploadState,
} from "../../protocol/upload.ts";
import type { ByteRange, MultipartRef, ObjectAttributes, PartReceipt } from "../objects/object-store.ts";

/** The checks that a file can owe before it completes, in the order in which they run. These names are stored. */
export const CHECK_NAMES = ["type", "scan", "hook"] as const;
export type CheckName = (typeof CHECK_NAMES)[number];

/** The format that every commit writes. Earlier ones are upgraded as they are read. */
export const SESSION_FORMAT = 3;

/**
 * Work that an ended upload still owes. `tidy` removes its scratch data from the store, and `retidy` does so
 * again later, for writes that were still under way. These names are stored.
 */
export type EndTask = "announce" | "tidy" | "retidy" | "announceDeletion";

/**
 * The record of one upload, in groups by the stage that sets them. It is stored as flat JSON, so a change here
 * is a change of format. Times are in milliseconds since 1970.
 */
export interface Session extends Description, Terms, Progress, Finish, Outcome, Bookkeeping {}

/** What the file is and where it goes, from the open. */
interface Description {
  id: string;
  owner: string;
  name: string;
  type: string;
  size: number | null;
  key: string;
  /** The name of the store that has the object, its segments and its variants. Absent for the unnamed store. */
  store?: string;
  /** Headers, metadata and tags for the object. */
  object?: ObjectAttributes;
  meta: Meta;
  /** What the transport that opened the upload needs to remember. The core never reads it. */
  notes: Record<string, string>;
  /** A piece of a later tus concatenation. It is never listed or announced, and its object goes with its record. */
  partial: boolean;
  /** On a concatenation: the partials that it is made of, in order. */
  sources?: Source[];
  createdAt: number;
}

/** The rules that were fixed at the open, and hold for the upload's life on every node. */
interface Terms {
  limits: {
    maxFileSize: number;
    types?: string[];
    dailyBytes?: number;
    confirmWithin?: number;
    delete?: false;
  };
  /** The checks that the file must pass before it completes. */
  checks?: CheckName[];
  /** Set if the file is written among the scratch objects, and reaches its key only once it has passed. */
  staged?: true;
  /** Set if the file may replace another that has its key. */
  replace?: true;
  /** With a deadline to confirm: the random name of the marker that says, in the store, that it still holds. */
  marker?: string;
  /**
   * The bounds of the token that began a partial, or an upload that a start hook put outside them. That token
   * must still reach it.
   */
  begunIn?: Bounds;
  /** Set if the gateway fetches the bytes from a URL, so that no client may write any. */
  imported?: true;
  partSize: number;
  /** A random key that signs this upload's download links and receipts. It is never shown. */
  secret: string;
}

/** What writers have stored. */
interface Progress {
  /** A random value that is new for each writer. Null before the first writer. */
  epoch: string | null;
  /** The node that is working on the upload, and may hold bytes that are not stored yet. */
  holder: string | null;
  /** The stored offset. The first `partCount` parts cover it as far as they go, and segments the rest. */
  offset: number;
  partCount: number;
  /** About how many segments there are. Absent for none. */
  segmentCount?: number;
  /** The CRC-32 of the first `offset` bytes. */
  crc32: number;
  multipart: Multipart | null;
  /** Set if one writer saw enough of the first bytes, so that jobs need not read the object to learn its kind. */
  kind?: Kind;
  /** Under a daily limit, while the size is unknown: how far bytes have left for the store, committed or not. */
  reach?: number;
  /** Set once lanes may store ranges. */
  split?: true;
  /** Whether the store may hold segments or multipart uploads of this upload, even ones that no record names. */
  strays: boolean;
}

/** From the last byte to the file. */
interface Finish {
  /** Identifies the object that a finish began to write. From then on it may exist, so the content is fixed. */
  seal: Seal | null;
  /** Set if the upload took over the object of an earlier upload with this id: that upload's generation. */
  generation?: string;
  /** When the whole file was in the store and began to wait for its checks. */
  writtenAt?: number;
  /** The checks that the written file has passed. */
  passed?: CheckName[];
  /** Set once a checked file may be on its way over another. A cancel would leave neither, so it comes too late. */
  replacing?: true;
  /** What the finish hook handed to the uploader. */
  result?: Json;
}

/** How the upload ended, and what has become of it since. */
interface Outcome {
  endedAt: number | null;
  error: { code: ErrorCode; message: string } | null;
  owed: EndTask[];
  findings: Findings;
  /** On a partial: the id of the one upload that it goes into. */
  usedBy?: string;
  /** When the completed file is deleted, unless the backend has confirmed it. */
  confirmBy?: number;
  /** What was asked first: to confirm the file, or to delete it as unconfirmed. The store has the last word. */
  fate?: Fate;
  /** Only an admin can delete a file that the backend has confirmed. */
  confirmed?: true;
  /** A deleted upload is hidden from everyone. Its record stays only until its end tasks are done. */
  deleted: boolean;
  /** Set with `deleted` by an erasure that has itself removed the file, its variants and its notes. */
  erased?: true;
  /** The record is not dropped before this time, whatever the retention. */
  keptUntil?: number;
}

/** What any commit may change. */
interface Bookkeeping {
  format: typeof SESSION_FORMAT;
  /** A random value that is new at every commit. A commit succeeds only if the revision is the one it expects. */
  revision: string;
  state: UploadState;
  /** What the upload has counted against its owner's daily limit on the latest day that it grew. */
  lastCharge?: { day: string; bytes: number };
  updatedAt: number;
  expiresAt: number;
  /** When the sweeper should next look at the session. */
  dueAt: number;
}

/** The part of the storage to which a grant confines its token. An absent field confines nothing. */
export interface Bounds {
  /** With its closing slash, so that `a/b` does not hold `a/bc`. */
  folder?: string;
  store?: string;
}

/** One partial upload in a concatenation. */
export interface Source {
  store?: string;
  id: string;
  size: number;
  crc32: number;
}

export type Fate = "keep" | "delete";

export interface Multipart extends MultipartRef {
  /** The random value that tells the object that it becomes from any other attempt's. */
  stamp: string;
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
