import type { Readable } from "node:stream";
import type { Json, Upload } from "../../protocol/upload.ts";
import type { ByteRange, PresignOptions } from "../objects/object-store.ts";
import type { CheckName } from "../session/session.ts";

/** A file that is whole in the store, and that nobody has been told of yet. */
export interface FileToCheck {
  /** The upload as it would complete, except that its state is `finishing`. */
  upload: Upload & { size: number };
  read(range?: ByteRange): Promise<Readable>;
  /** A URL at which the store serves the file. Undefined if the store has no URLs. */
  presign(options: PresignOptions): Promise<string | undefined>;
}

/**
 * Judges a file before its upload completes. It resolves to pass the file, and rejects with a PartwayError
 * that is not retryable to refuse the file. Any other rejection is no verdict, and the check is run again.
 * It runs again after a pass only if its node dies before it has recorded that.
 * The signal aborts when its verdict no longer counts.
 */
export type FinishCheck = (file: FileToCheck, signal: AbortSignal) => Promise<{ result?: Json } | undefined>;

/** The checks that a node is given. The core checks a file's type by itself. */
export type FinishChecks = Partial<Record<Exclude<CheckName, "type">, FinishCheck>>;
