import { type Progress, Speedometer } from "../../base/progress.ts";
import { ignore } from "../../base/waiting.ts";
import { hasCode, PartwayError } from "../../protocol/errors.ts";
import { MAX_CHUNK_SIZE } from "../../protocol/messages.ts";
import type { Meta, Upload } from "../../protocol/upload.ts";
import type { Pool } from "../connection/pool.ts";
import { isOffline } from "../connection/retry.ts";
import type { TokenCache, TokenSource } from "../connection/token-cache.ts";
import { Emitter } from "../emitter.ts";
import { cancelled, messageOf, toPartwayError } from "../failures.ts";
import type { RangeSource, UploadSource } from "../files/file-cursor.ts";
import { StreamCursor } from "../files/stream-cursor.ts";
import { ResumeKey, type ResumeScope } from "../resume/resume-key.ts";
import type { ResumeMemory } from "../resume/resume-memory.ts";
import type { UploadQueue } from "./queue.ts";
import { leavesUploadResumable, Sender } from "./sender.ts";

export interface UploadOptions {
  /** Default: the file's own name. */
  name?: string;
  /** Default: the file's own type. */
  type?: string;
  meta?: Meta;
  /** A token for this upload alone, in place of the client's. A function is first called when the file leaves the queue. */
  token?: TokenSource;
  /** What the upload belongs to, such as a field of a record. Only an upload of the same scope resumes it. */
  scope?: string;
  /** The most bytes in one chunk. Below this limit, the chunk size follows the connection's speed. */
  chunkSize?: number;
  /** Kept with the bookmark, so that the upload can continue after a refresh without choosing the file. */
  handle?: FileSystemFileHandle;
  /** Tells this file from others of the same name and size, such as its path. */
  fingerprint?: string;
  /** Where this upload's bookmark goes, in place of the client's `memory`. */
  memory?: ResumeMemory;
}

export type TaskState =
  | "queued"
  | "connecting"
  | "checking"
  | "uploading"
  | "waiting"
  | "reconnecting"
  | "offline"
  | "paused"
  | "finishing"
  | "completed"
  | "cancelled"
  | "failed";

export interface TaskEvents<Size extends number | null = number> {
  state: TaskState;
  progress: Progress<Size>;
  /** The upload carries on from this offset, which the gateway already held. */
  resumed: number;
}

export interface TaskContext {
  pool: Pool;
  /** The client's, or those of the upload's own token. */
  credentials: TokenCache;
  queue: UploadQueue;
  resumeScope?: ResumeScope;
  closing: AbortSignal;
}

/**
 * The upload of one file or stream, as the app sees it: its state and progress, and methods to pause, resume
 * and cancel it.
 */
export class UploadTask<Size extends number | null = number> extends Emitter<TaskEvents<Size>> {
  /** The completed upload. Rejects with a `PartwayError`; leaving that unhandled is harmless. */
  readonly done: Promise<Upload>;
  state: TaskState = "queued";
  /** Why the upload is held up, or why it failed. */
  reason?: PartwayError;
  progress: Progress<Size>;
  /** The offset from which the upload last resumed, or 0. */
  resumedFrom = 0;
  readonly #context: TaskContext;
  readonly #resumeKey: ResumeKey;
  readonly #sender: Sender;
  readonly #speedometer = new Speedometer();
  /** Aborts the current attempt to send, on a pause, a cancel or the client's closing. */
  #attempt = new AbortController();
  #desiredState: "run" | "pause" | "cancel" | "none" = "run";
  #desiredStateChanged: () => void = ignore;

  constructor(
    context: TaskContext,
    source: UploadSource | RangeSource | StreamCursor,
    options: UploadOptions,
  ) {
    super();
    this.#context = context;
    const { size, name, type, webkitRelativePath } = source as Partial<File>;
    this.progress = { received: 0, stored: 0, size: size as Size, rate: 0, timeLeft: null };
    this.#resumeKey = new ResumeKey(
      {
        fileName: name ?? options.name ?? "",
        fingerprint: options.fingerprint ?? webkitRelativePath ?? "",
        size: size ?? 0,
        type: options.type ?? type ?? "",
        name: options.name,
        meta: metaText(options.meta),
        handle: options.handle,
        grant: options.token === undefined ? undefined : "",
      },
      // No later page or process could give a stream's bytes again.
      source instanceof StreamCursor ? undefined : context.resumeScope,
      options.scope,
    );
    this.#sender = new Sender({
      ...context,
      resumeKey: this.#resumeKey,
      source,
      chunkSize: Math.max(Math.floor(options.chunkSize || MAX_CHUNK_SIZE), 1),
      checking: () => this.#enterIfCurrent("checking"),
      started: (offset) => this.#started(offset),
      moved: ({ received, stored }) => this.#moved(received, stored),
      waiting: (reason) => this.#waiting(reason),
    });
    this.done = this.#run();
    this.done.catch(ignore);
  }

  /** The upload's id, once the gateway has answered. */
  get id(): string | undefined {
    return this.#sender.id;
  }

  get name(): string {
    return this.#resumeKey.bookmark.name;
  }

  /** Stops sending and gives up its place to the next file. The gateway stores what it has. */
  pause(): void {
    if (this.#desiredState !== "run" || this.state === "finishing") return;
    this.#setDesiredState("pause", new PartwayError("not_open", "The upload is paused."));
    this.#resumeKey.pause(true);
    this.#enter("paused");
  }

  resume(): void {
    if (this.#desiredState !== "pause") return;
    this.#setDesiredState("run");
    this.#resumeKey.pause(false);
    this.#enter("queued");
  }

  /** Resolves once `done` has settled: it rejects with `cancelled`, unless the upload completed first. */
  async cancel(): Promise<void> {
    if (this.#desiredState !== "none") this.#setDesiredState("cancel", cancelled());
    await this.done.catch(ignore);
  }

  /** @internal The client is closing. */
  interrupt(): void {
    this.#setDesiredState(this.#desiredState, this.#context.closing.reason);
  }

  #setDesiredState(desiredState: "run" | "pause" | "cancel" | "none", interruption?: PartwayError): void {
    this.#desiredState = desiredState;
    if (interruption) this.#attempt.abort(interruption);
    this.#desiredStateChanged();
  }

  async #run(): Promise<Upload> {
    try {
      // The caller gets to add its listeners first.
      await undefined;
      const upload = await this.#followDesiredState();
      this.#desiredState = "none";
      await this.#resumeKey.release(false);
      if (this.progress.stored < upload.offset || upload.size === 0)
        this.#emitProgress(upload.offset, upload.offset);
      this.#enter("completed");
      return upload;
    } catch (thrown) {
      const error = toPartwayError(thrown);
      const wasCancelled = this.#desiredState === "cancel";
      this.#desiredState = "none";
      await this.#cleanUpAfterFailure(error, wasCancelled);
      this.#enter(hasCode(error, "cancelled") ? "cancelled" : "failed", error);
      throw error;
    }
  }

  async #followDesiredState(): Promise<Upload> {
    const { queue, closing } = this.#context;
    for (;;) {
      closing.throwIfAborted();
      if (this.#desiredState === "cancel") await this.#cancelAtGateway();
      if (this.#desiredState === "pause") {
        await new Promise<void>((resolve) => {
          this.#desiredStateChanged = resolve;
        });
        continue;
      }
      this.#attempt = new AbortController();
      const { signal } = this.#attempt;
      try {
        return await this.#resumeKey.runExclusively(
          signal,
          () =>
            this.#enterIfCurrent(
              "waiting",
              new PartwayError("taken_over", "Another tab is sending this file."),
            ),
          () => queue.run(signal, () => this.#sender.send(signal)),
        );
      } catch (error) {
        if (!signal.aborted) throw error;
      }
    }
  }

  /**
   * Cancels the upload and throws `cancelled`. If it is too late to cancel, it returns, and the next open
   * fetches the completed upload.
   */
  async #cancelAtGateway(): Promise<void> {
    const { pool, credentials, closing } = this.#context;
    const discarding = this.#sender.cancel(closing);
    discarding.catch(ignore);
    // While offline, the cancel request is sent later. It is awaited anyway if the upload may have completed.
    const { mayHaveCompleted } = this.#sender;
    const tooLate = (pool.isOnline(credentials) || mayHaveCompleted) && !(await discarding);
    if (!tooLate || !mayHaveCompleted) throw cancelled();
    this.#desiredState = "run";
  }

  /** Forgets a failed upload and cancels it at the gateway, unless a later page or process can still resume it. */
  async #cleanUpAfterFailure(error: PartwayError, wasCancelled: boolean): Promise<void> {
    const { pool, credentials, closing } = this.#context;
    const begun = this.id !== undefined || this.#resumeKey.inherited;
    const keep = !wasCancelled && begun && this.#resumeKey.remembered && leavesUploadResumable(error);
    const closed = closing.aborted && !wasCancelled;
    await this.#resumeKey.release(keep || closed);
    if (keep || wasCancelled || this.id === undefined || !pool.isOnline(credentials)) return;
    const { key } = this.#resumeKey.bookmark;
    await pool
      .use({ credentials, signal: closing }, (node, ownToken) =>
        node.request("partway:cancel", { key, ...ownToken }),
      )
      .catch(ignore);
  }

  #started(offset: number): void {
    this.#speedometer.reset();
    this.resumedFrom = offset;
    if (offset > 0) this.emit("resumed", offset);
    this.#enterIfCurrent("uploading");
  }

  #moved(received: number, stored: number): void {
    if (this.#attempt.signal.aborted) return;
    this.#emitProgress(received, stored);
    if (received === this.progress.size) this.#enterIfCurrent("finishing");
  }

  #waiting(reason?: PartwayError): void {
    const online = this.#context.pool.isOnline(this.#context.credentials);
    if (!online && isOffline()) this.#enterIfCurrent("offline", reason);
    else if (reason) this.#enterIfCurrent(online ? "waiting" : "reconnecting", reason);
    else this.#enterIfCurrent("connecting");
  }

  #emitProgress(received: number, stored: number): void {
    const size = this.#sender.size as Size;
    this.progress = { received, stored, size, ...this.#speedometer.read(received, size) };
    this.emit("progress", this.progress);
  }

  /** Changes the state unless the attempt was aborted, so that a late event cannot overwrite `paused`. */
  #enterIfCurrent(state: TaskState, reason?: PartwayError): void {
    if (!this.#attempt.signal.aborted) this.#enter(state, reason);
  }

  #enter(state: TaskState, reason?: PartwayError): void {
    this.reason = reason;
    if (state === this.state) return;
    this.state = state;
    if (state !== "uploading" && state !== "completed")
      this.progress = { ...this.progress, rate: 0, timeLeft: null };
    this.emit("state", state);
  }
}

function metaText(meta: Meta | undefined): string | undefined {
  try {
    return JSON.stringify(meta);
  } catch (cause) {
    throw new PartwayError("invalid_request", `meta must be plain JSON: ${messageOf(cause)}`, { cause });
  }
}
