import type { ErrorCode } from "./errors.ts";

export const UPLOAD_STATES = [
  "uploading",
  "finishing",
  "completed",
  "cancelled",
  "expired",
  "failed",
] as const;

export type UploadState = (typeof UPLOAD_STATES)[number];
export type EndState = Exclude<UploadState, "uploading" | "finishing">;

export type Json = string | number | boolean | null | Json[] | { [key: string]: Json };
export type Meta = { [key: string]: Json };

/** What jobs find out about a file after it has completed. */
export interface Findings {
  thumbnail?: { key: string; type: string; width: number; height: number };
  /** `duration` is in seconds. */
  media?: { width: number; height: number; duration?: number };
  sha256?: string;
}

/** An upload, in the form that clients, the API and webhooks all see. */
export interface Upload extends Findings {
  id: string;
  state: UploadState;
  owner: string;
  /** As the client gave it. Treat it as untrusted text. */
  name: string;
  type: string;
  /** Null while the length is unknown. */
  size: number | null;
  /** The stored offset: this many bytes outlive every node. */
  offset: number;
  /** The object's key. */
  key: string;
  /** The name of the store that has the object. Absent for the default bucket or folder, which has no name. */
  store?: string;
  /** CRC-32 of the first `offset` bytes, as eight hex digits. */
  crc32: string;
  meta: Meta;
  /** ISO 8601, like the other times. */
  createdAt: string;
  updatedAt: string;
  /** When an idle upload expires, or the record of an ended one is dropped. */
  expiresAt: string;
  /** Why a failed upload failed. */
  error?: { code: ErrorCode; message: string };
  /** What the backend's finish hook answered, for the uploader. */
  result?: Json;
  /** When the completed file will be deleted. It is absent once the backend has confirmed the file. */
  confirmBy?: string;
}

/** What is known of a deleted file whose upload no longer had a record. */
export type DeletedFile = Pick<Upload, "id" | "key" | "store" | "size" | "type">;

/** The receipt of a request to erase a folder or an owner. Its counts are final once it is not `running`. */
export interface Erasure {
  id: string;
  /** It is `failed` if something could not be deleted. */
  state: "running" | "completed" | "failed";
  /** Files that were deleted. */
  deleted: number;
  /** Uploads under way that were ended. */
  cancelled: number;
  /** Objects that were left because they are not Partway's. */
  skipped: number;
  /** Old versions that the store still has of what was erased. */
  versionsKept: number;
}

export function isEnded(state: UploadState): state is EndState {
  return state !== "uploading" && state !== "finishing";
}

export function formatCrc32(crc32: number): string {
  return (crc32 >>> 0).toString(16).padStart(8, "0");
}
