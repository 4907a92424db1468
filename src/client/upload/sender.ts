import { backoff, ignore } from "../../base/waiting.ts";
import { hasCode, PartwayError } from "../../protocol/errors.ts";
import { type OwnToken, type Position, STREAM_VERSION } from "../../protocol/messages.ts";
import type { Upload } from "../../protocol/upload.ts";
import type { NodeConnection } from "../connection/node-connection.ts";
import type { Pool } from "../connection/pool.ts";
import { retry, retryDelay } from "../connection/retry.ts";
import type { TokenCache } from "../connection/token-cache.ts";
import { toPartwayError } from "../failures.ts";
import { type Cursor, FileCursor, type RangeSource, type UploadSource } from "../files/file-cursor.ts";
import { StreamCursor } from "../files/stream-cursor.ts";
import { refuseTruncatedBlob } from "../files/truncated-blob.ts";
import type { ResumeKey } from "../resume/resume-key.ts";
import type { UploadQueue } from "./queue.ts";
import { cancelAtGateway, openRequest } from "./requests.ts";
import { Transfer } from "./transfer.ts";

export interface SenderOptions {
  pool: Pool;
  credentials: TokenCache;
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
  /** Who added the file. A token of the upload's own is fetched only when the file leaves the queue. */
  readonly #user?: Promise<string | undefined>;
  #failures = 0;
  #takeovers = 0;
  #furthest = { received: 0, stored: 0 };

  constructor(options: SenderOptions) {
    this.#options = options;
    const { source, resumeKey, credentials } = options;
    if (!resumeKey.hasOwnToken) this.#user = credentials.subject().catch(ignore);
    if (source instanceof StreamCursor) this.#cursor = this.#stream = source;
    else this.#cursor = new FileCursor(source);
  }

  /** Null while a stream has not ended. */
  get size(): number | null {
    return this.#cursor.size;
  }

  async send(signal: AbortSignal): Promise<Upload> {
    const { pool, credentials, queue, source, waiting } = this.#options;
    let endedBefore = 0;
    const attempt = (): Promise<Upload> => {
      endedBefore = queue.endedCount;
      return pool.use({ credentials, signal, reconnecting: waiting }, (node, ownToken) =>
        this.#transfer(node, ownToken, signal),
      );
    };
    try {
      waiting();
      if (!(source instanceof StreamCursor)) await refuseTruncatedBlob(source);
      return await retry(signal, attempt, (error) =>
        this.#recover(toPartwayError(error), signal, queue.endedCount > endedBefore),
      );
    } finally {
      this.#cursor.release();
    }
  }

  /** Cancels the upload at the gateway. Resolves to false if the upload has completed, or is about to. */
  async cancel(signal: AbortSignal): Promise<boolean> {
    const { pool, credentials, resumeKey } = this.#options;
    return (
      !resumeKey.used ||
      resumeKey.sentByOtherTab ||
      cancelAtGateway(pool, { credentials, signal }, { key: resumeKey.bookmark.key })
    );
  }

  async #transfer(node: NodeConnection, ownToken: OwnToken, signal: AbortSignal): Promise<Upload> {
    const { pool, credentials, resumeKey, chunkSize, checking, started, moved } = this.#options;
    if (resumeKey.remembered) await resumeKey.matchGrant(await credentials.token());
    const user = await this.#user;
    if (user !== undefined && user !== (await credentials.subject())) throw anotherUser();
    const request = openRequest(resumeKey.bookmark, ownToken, resumeKey.used);
    return new Transfer(node, {
      request: this.#stream ? { ...request, version: STREAM_VERSION, size: null } : request,
      ownToken,
      pool,
      credentials,
      cursor: this.#cursor,
      chunkSize,
      // An upload that the gateway already has may need only some of its bytes, or none.
      inline: !resumeKey.inherited && this.id === undefined,
      isRetry: resumeKey.used,
      opening: () => {
        resumeKey.used = true;
      },
      found: ({ id, offset, state }) => {
        credentials.accepted();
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
          credentials.accepted();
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

  /** Handles a failed attempt. Gives the milliseconds until the next is due, or throws if retrying cannot help. */
  async #recover(error: PartwayError, signal: AbortSignal, anotherUploadEnded: boolean): Promise<number> {
    const { queue, resumeKey, waiting } = this.#options;
    const { code } = error;
    if (resumeKey.inherited && !error.retryable && !leavesUploadResumable(error)) {
      // The bookmark led to an upload that has ended, or to another version of the file.
      if (code === "checksum_mismatch" || code === "key_reused") await this.cancel(signal);
      this.id = undefined;
      await resumeKey.renew();
      return 0;
    }
    if (code === "too_many_active" && anotherUploadEnded) return 0;
    if (code === "too_many_active" && queue.othersRunning) {
      waiting(error);
      return queue.nextEnd(signal).then(() => 0);
    }
    if (!error.retryable) throw error;
    // The gateway closes an upload that is silent for a minute. Nothing is wrong, and the next bytes reopen it.
    if (code === "not_open" && this.#stream?.idle) return this.#stream.fill(1, signal).then(() => 0);
    waiting(error);
    // Two senders of one upload both make progress, so progress does not reset this wait. It grows until one
    // sender finishes.
    const takeoverDelay =
      code === "taken_over" ? backoff(this.#takeovers++, { first: 2000, longest: 60_000 }) : 0;
    return takeoverDelay + retryDelay(this.#failures++, error);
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
