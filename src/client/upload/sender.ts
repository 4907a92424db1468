import { backoff, ignore } from "../../base/waiting.ts";
import { hasCode, PartwayError } from "../../protocol/errors.ts";
import {
  type OpenRequest,
  OWN_TOKEN_VERSION,
  type OwnToken,
  type Position,
  PROTOCOL_VERSION,
  STREAM_VERSION,
} from "../../protocol/messages.ts";
import type { Upload } from "../../protocol/upload.ts";
import { withRetry } from "../connection/connection-manager.ts";
import type { Connection } from "../connection/connection-pool.ts";
import type { NodeConnection } from "../connection/node-connection.ts";
import { retryDelay, waitToRetry } from "../connection/retry.ts";
import { toPartwayError } from "../failures.ts";
import { type Cursor, FileCursor, type RangeSource, type UploadSource } from "../files/file-cursor.ts";
import { StreamCursor } from "../files/stream-cursor.ts";
import { refuseTruncatedBlob } from "../files/truncated-blob.ts";
import type { ResumeKey } from "../resume/resume-key.ts";
import type { Bookmark } from "../resume/resume-memory.ts";
import type { UploadQueue } from "./queue.ts";
import { Transfer } from "./transfer.ts";

export interface SenderOptions {
  connection: Connection;
  queue: UploadQueue;
  resumeKey: ResumeKey;
  source: UploadSource | RangeSource | StreamCursor;
  chunkSize: number;
  /** Called before the file is reread to compare it with what an earlier page or process sent. */
  checking(): void;
  /** Bytes are about to flow, from `offset`. */
  started(offset: number): void;
  moved(position: Position): void;
  /**
   * Called when no bytes are being sent: without a reason before the first attempt, and with one after a
   * failure.
   */
  waiting(reason?: PartwayError): void;
}

/**
 * Sends one file or stream to the gateway. After each retryable failure it reopens the upload on whichever node
 * answers, and continues from the offset that the node reports.
 */
export class Sender {
  id?: string;
  /** Whether the upload may have completed without this client having heard. */
  mayHaveCompleted = false;
  readonly #options: SenderOptions;
  readonly #cursor: Cursor;
  readonly #stream?: StreamCursor;
  /** Who added the file. A token of the upload's own is fetched only when the file's turn comes. */
  readonly #user?: Promise<string | undefined>;
  #failures = 0;
  #takeovers = 0;
  #furthest = { received: 0, stored: 0 };

  constructor(options: SenderOptions) {
    this.#options = options;
    const { source, resumeKey, connection } = options;
    if (!resumeKey.hasOwnToken) this.#user = connection.credentials.subject().catch(ignore);
    if (source instanceof StreamCursor) this.#cursor = this.#stream = source;
    else this.#cursor = new FileCursor(source);
  }

  /** Null while a stream has not ended. */
  get size(): number | null {
    return this.#cursor.size;
  }

  async send(signal: AbortSignal): Promise<Upload> {
    const { connection, queue, source, waiting } = this.#options;
    const stillOffline = (outcome: NodeConnection | PartwayError): void => {
      if (outcome instanceof PartwayError && outcome.retryable) waiting(outcome);
    };
    connection.pool.first.on("tried", stillOffline);
    try {
      waiting();
      if (!(source instanceof StreamCursor)) await refuseTruncatedBlob(source);
      for (;;) {
        const { endedCount } = queue;
        try {
          return await connection.use(signal, (node, ownToken) => this.#transfer(node, ownToken, signal));
        } catch (error) {
          signal.throwIfAborted();
          await this.#recover(toPartwayError(error), signal, queue.endedCount > endedCount);
        }
      }
    } finally {
      connection.pool.first.off("tried", stillOffline);
      this.#cursor.release();
    }
  }

  /** Cancels the upload at the gateway. Resolves to false if the upload has completed, or is about to. */
  async cancel(signal: AbortSignal): Promise<boolean> {
    const { connection, resumeKey } = this.#options;
    return (
      !resumeKey.used ||
      resumeKey.sentByOtherTab ||
      cancelAtGateway(connection, signal, { key: resumeKey.bookmark.key })
    );
  }

  async #transfer(node: NodeConnection, ownToken: OwnToken, signal: AbortSignal): Promise<Upload> {
    const { connection, resumeKey, chunkSize, checking, started, moved } = this.#options;
    if (resumeKey.remembered) await resumeKey.matchGrant(await connection.credentials.token());
    const user = await this.#user;
    if (user !== undefined && user !== (await connection.credentials.subject())) throw anotherUser();
    return new Transfer(node, {
      request: this.#request(ownToken),
      connection,
      cursor: this.#cursor,
      chunkSize,
      // An upload that the gateway already has may need only some of its bytes, or none.
      inline: !resumeKey.inherited && this.id === undefined,
      isRetry: resumeKey.used,
      opening: () => {
        resumeKey.used = true;
      },
      found: ({ id, offset, state }) => {
        connection.credentials.accepted();
        if (id !== (this.id ?? id)) throw anotherUser();
        this.id = id;
        if (state !== "completed") resumeKey.opened(id);
        if (resumeKey.inherited && offset > 0) checking();
      },
      started: (offset) => {
        resumeKey.inherited = this.mayHaveCompleted = false;
        started(offset);
      },
      moved: (position) => {
        const { received, stored } = this.#furthest;
        if (position.received > received || position.stored > stored) {
          this.#failures = 0;
          // A further connection may have been refused meanwhile, which must not use up the token's retries.
          connection.credentials.accepted();
        }
        this.#furthest = { received: Math.max(received, position.received), stored: position.stored };
        resumeKey.advance(position.stored);
        this.#stream?.markStored(position.stored);
        moved(position);
      },
      completing: () => {
        this.mayHaveCompleted = true;
      },
      shouldPause: () => !hasCode(signal.reason, "cancelled"),
      paused: (stored) => resumeKey.pause(resumeKey.bookmark.paused, stored),
    }).run(signal);
  }

  #request(ownToken: OwnToken): OpenRequest {
    const { used, bookmark } = this.#options.resumeKey;
    const { key, name, size, type, meta } = bookmark;
    return {
      version: this.#stream ? STREAM_VERSION : "token" in ownToken ? OWN_TOKEN_VERSION : PROTOCOL_VERSION,
      ...ownToken,
      key,
      name,
      size: this.#stream ? null : size,
      ...(type && { type }),
      ...(meta && { meta }),
      ...(used && { resume: true }),
    };
  }

  /** Handles a failed attempt: waits until the next attempt is due, or throws if retrying cannot help. */
  async #recover(error: PartwayError, signal: AbortSignal, anotherUploadEnded: boolean): Promise<void> {
    const { queue, resumeKey, waiting } = this.#options;
    const { code } = error;
    if (resumeKey.inherited && !error.retryable && !leavesUploadResumable(error)) {
      // The bookmark led to an upload that has ended, or to another version of the file.
      if (code === "checksum_mismatch" || code === "key_reused") await this.cancel(signal);
      this.id = undefined;
      return resumeKey.renew();
    }
    if (code === "too_many_active" && anotherUploadEnded) return;
    if (code === "too_many_active" && queue.othersRunning) {
      waiting(error);
      return queue.nextEnd(signal);
    }
    if (!error.retryable) throw error;
    // The gateway closes an upload that is silent for a minute. Nothing is wrong, and the next bytes reopen it.
    if (code === "not_open" && this.#stream?.idle) return this.#stream.fill(1, signal);
    waiting(error);
    // Two senders of one upload both make progress, so progress does not reset this wait. It grows until one
    // sender finishes.
    const takeoverDelay =
      code === "taken_over" ? backoff(this.#takeovers++, { first: 2000, longest: 60_000 }) : 0;
    await waitToRetry(signal, takeoverDelay + retryDelay(this.#failures++, error));
  }
}

function anotherUser(): PartwayError {
  return new PartwayError("forbidden", "The token now names another user. Sign in as the first again.");
}

/**
 * Whether the error leaves the upload itself intact, so that it can continue with a better token, connection
 * or file.
 */
export function leavesUploadResumable(error: PartwayError): boolean {
  return hasCode(
    error,
    "unauthorized",
    "token_expired",
    "forbidden",
    "unsupported_version",
    "too_many_active",
    "unavailable",
    "busy",
    "draining",
    "rate_limited",
    "file_unreadable",
    "client_closed",
  );
}

/** Cancels an upload at the gateway, with retries. Resolves to false if it is too late to cancel. */
export async function cancelAtGateway(
  connection: Connection,
  signal: AbortSignal,
  upload: { id: string } | { key: string },
): Promise<boolean> {
  try {
    await withRetry(connection, signal, (node, ownToken) =>
      node.request("partway:cancel", { ...upload, ...ownToken }),
    );
    return true;
  } catch (error) {
    if (hasCode(error, "not_found", "cancelled", "expired")) return true;
    if (hasCode(error, "already_completed")) return false;
    throw error;
  }
}

/** Cancels a bookmark's upload. If that is too late, opening it again tells which upload it has become. */
export async function cancelBookmark(
  connection: Connection,
  signal: AbortSignal,
  { key, name, size, type, meta }: Bookmark,
): Promise<Upload | undefined> {
  if (await cancelAtGateway(connection, signal, { key })) return undefined;
  const { upload } = await withRetry(connection, signal, (node, ownToken) => {
    const version = "token" in ownToken ? OWN_TOKEN_VERSION : PROTOCOL_VERSION;
    const file = { key, name, size, ...(type && { type }), ...(meta && { meta }) };
    return node.request("partway:open", { version, ...ownToken, ...file, resume: true });
  });
  return upload;
}
