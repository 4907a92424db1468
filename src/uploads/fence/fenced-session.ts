import { backoff, sleep } from "../../base/waiting.ts";
import type { PartwayError } from "../../protocol/errors.ts";
import { isEnded } from "../../protocol/upload.ts";
import type { Context } from "../context.ts";
import type { Account } from "../memory/usage.ts";
import type { ObjectInfo, ObjectStore } from "../objects/object-store.ts";
import { isTransient } from "../objects/retries.ts";
import { publicError } from "../public-error.ts";
import type { Lists } from "../session/committer.ts";
import { discarding, endingError, takenOver } from "../session/lifecycle.ts";
import type { Session } from "../session/session.ts";

const RETRY_DELAYS = { first: 50, longest: 2000 };

/**
 * A session as one writer sees and changes it. Each commit builds on that writer's own last commit, so it
 * fails after another writer has taken over, and also when the session store has lost an acknowledged commit.
 * That is what fences off a stale writer.
 */
export class FencedSession {
  readonly context: Context;
  /** The store that the session's bytes are in. */
  readonly objects: ObjectStore;
  /** The writer's share of the memory budget. Absent when a node finishes an upload that has no sender. */
  readonly account?: Account;
  readonly #abandoned = new AbortController();
  #session: Session;
  #commits: Promise<unknown> = Promise.resolve();
  #hadUnclearFailure = false;
  #failure?: Promise<PartwayError>;

  constructor(context: Context, session: Session, account?: Account) {
    this.context = context;
    this.objects = context.stores.of(session);
    this.account = account;
    this.#session = session;
  }

  /** The session as this writer last committed it. */
  get session(): Session {
    return this.#session;
  }

  get signal(): AbortSignal {
    return this.#abandoned.signal;
  }

  /** Whether a store call has failed without an answer, and so may still take effect. */
  get hadUnclearFailure(): boolean {
    return this.#hadUnclearFailure;
  }

  /** Looks at an object in the session's store. */
  stat(key: string): Promise<ObjectInfo | undefined> {
    return this.retry(() => this.objects.stat(key));
  }

  /** Stops all retries and commits, and aborts the requests that take `signal`. */
  abandon(reason: unknown): void {
    this.#abandoned.abort(reason);
  }

  /** Commits a change after those before it. Rejects with `taken_over` if this writer has been fenced off. */
  commit(patch: Partial<Session>, lists?: Lists): Promise<Session> {
    const committed = this.#commits.then(async () => {
      if (isEnded(this.#session.state)) throw endingError(this.#session);
      const { committer } = this.context;
      const commit = committer.prepare(
        this.#session,
        this.#hadUnclearFailure ? { ...patch, strays: true } : patch,
        lists,
      );
      const session = await this.retry(() => committer.apply(commit));
      if (!session) throw takenOver();
      this.#session = session;
      return session;
    });
    this.#commits = committed.catch(() => {});
    return committed;
  }

  /** Ends the upload if no retry can help. Returns the error that the client should be told. */
  failUnlessRetryable(error: unknown): Promise<PartwayError> {
    const explain = (cause: unknown): PartwayError =>
      publicError(cause, this.context.log, { upload: this.#session.id });
    // Every step that was queued behind a failure reports that failure too, so only the first call decides.
    this.#failure ??= (async () => {
      const reason = explain(error);
      // The object that an earlier sender sealed may still land, and a failed upload would leave it behind.
      const { state, seal, imported } = this.#session;
      const mayStillComplete =
        state === "uploading" && seal !== null && !imported && reason.code !== "cancelled";
      if (reason.retryable || this.signal.aborted || mayStillComplete) return reason;
      return this.commit(
        reason.code === "cancelled" ? discarding("cancelled") : discarding("failed", reason),
      ).then(() => reason, explain);
    })();
    return this.#failure;
  }

  /** Repeats a store call while the store is unavailable, for at most the policy's `retryTimeout`. */
  async retry<T>(call: () => Promise<T>): Promise<T> {
    const deadline = performance.now() + this.context.policy.retryTimeout;
    for (let failures = 0; ; failures++) {
      this.signal.throwIfAborted();
      try {
        return await call();
      } catch (error) {
        this.signal.throwIfAborted();
        if (!isTransient(error) || performance.now() >= deadline) throw error;
        // The failed attempt may have written something, or may still do so.
        this.#hadUnclearFailure = true;
        if (failures === 0) {
          this.context.log.warn(
            { upload: this.#session.id, err: error.cause ?? error },
            "retrying a store call",
          );
        }
        await sleep(backoff(failures, RETRY_DELAYS), this.signal);
      }
    }
  }
}
