import { SECOND } from "../../base/durations.ts";
import { ignore, sleep } from "../../base/waiting.ts";
import { hasCode, PartwayError } from "../../protocol/errors.ts";
import { isEnded } from "../../protocol/upload.ts";
import type { Background } from "../background.ts";
import type { Context } from "../context.ts";
import { FencedSession } from "../fence/fenced-session.ts";
import { underLease } from "../fence/lease.ts";
import { endingError, takenOver } from "../session/lifecycle.ts";
import { isSameUpload, type Session } from "../session/session.ts";
import { awaitsChecks } from "../session/staging.ts";
import { checkAndPublish } from "./publish.ts";

/** How many files that no client waits for a node checks at once. More would flood a hook after its outage. */
const QUEUED_AT_ONCE = 64;
const LOOKS_PER_LEASE = 40;

/** Removes what work that was cut off may have left in the store, given the session as it last saw it. */
export type TidyAfter = (last: Session) => Promise<void>;

/**
 * The stage between a written file and a completed upload. It works from the session alone, on any node, and
 * holds none of the file's bytes while a check takes its time. A lease keeps two nodes from asking at once.
 */
export class Checker {
  readonly #context: Context;
  readonly #node: string;
  readonly #tidyAfter: TidyAfter;
  readonly #background: Background;
  readonly #running = new Map<FencedSession, Promise<Session>>();
  readonly #queue = new Set<string>();
  #workers = 0;
  #closed?: PartwayError;

  constructor(context: Context, node: string, tidyAfter: TidyAfter, background: Background) {
    this.#context = context;
    this.#node = node;
    this.#tidyAfter = tidyAfter;
    this.#background = background;
  }

  /**
   * Resolves to a written upload once it has completed, and runs its checks unless some node is doing so. A wait
   * for those is kept short enough for a proxy, and then the client is told to ask again. It never starts them
   * anew, or a client whose requests are cut sooner than a check takes would never get a verdict.
   */
  async verdict(known: Session): Promise<Session> {
    const { sessions, policy, clock } = this.#context;
    const deadline = performance.now() + policy.retryTimeout / 3;
    let session = known;
    while (awaitsChecks(session)) {
      if (this.#closed) throw this.#closed;
      const isUnclaimed = session.holder === null || session.dueAt <= clock.now();
      if (isUnclaimed && this.#running.size < policy.maxUploads) {
        const completed = await this.#claimAndCheck(session, true);
        if (completed) return completed;
      } else if (performance.now() < deadline) {
        await sleep(policy.lease / LOOKS_PER_LEASE);
      } else {
        const message = "The file has arrived, and is still being checked. Ask again.";
        throw new PartwayError("unavailable", message, { retryAfter: SECOND });
      }
      const current = await sessions.get(known.id);
      if (!current || !isSameUpload(current, known)) throw takenOver();
      session = current;
    }
    // The session store has lost the commit that said that the file was written.
    if (!isEnded(session.state)) throw takenOver();
    if (session.state !== "completed") throw endingError(session);
    return session;
  }

  /** Queues a written upload that no node is checking. The commit keeps sweepers off it for a lease. */
  async enqueue(found: Session): Promise<void> {
    const { committer } = this.#context;
    if (!(await committer.apply(committer.prepare(found, { holder: null })))) return;
    this.#queue.add(found.id);
    if (this.#workers < QUEUED_AT_ONCE) this.#background.run(found.id, this.#work());
  }

  isChecking(id: string): boolean {
    return this.#runsOf(id).length > 0;
  }

  /** Stops the checks of an upload that has ended, such as by a cancel. */
  stop(ended: Session): void {
    const reason = ended.state === "completed" ? takenOver() : endingError(ended);
    for (const fenced of this.#runsOf(ended.id)) fenced.abandon(reason);
  }

  /** Lets the checks that are running end, and starts no queued ones. */
  async drain(): Promise<void> {
    this.#queue.clear();
    await Promise.allSettled(this.#running.values());
  }

  close(reason: PartwayError): void {
    this.#closed = reason;
    this.#queue.clear();
    for (const fenced of this.#running.keys()) fenced.abandon(reason);
  }

  #runsOf(id: string): FencedSession[] {
    return [...this.#running.keys()].filter(({ session }) => session.id === id);
  }

  async #work(): Promise<void> {
    this.#workers++;
    for (const id of this.#queue) {
      this.#queue.delete(id);
      // A failure has been logged or is the session store's, and the session becomes due again either way.
      const session = await this.#context.sessions.get(id).catch(ignore);
      if (session?.holder === null && awaitsChecks(session))
        await this.#claimAndCheck(session, false).catch(ignore);
    }
    this.#workers--;
  }

  /** Resolves to undefined if the session has changed since it was read. */
  async #claimAndCheck(found: Session, patient: boolean): Promise<Session | undefined> {
    const fenced = new FencedSession(this.#context, found);
    if (this.#closed) throw this.#closed;
    const done = fenced.commit({ holder: this.#node }).then(() => this.#check(fenced, patient));
    this.#running.set(fenced, done);
    try {
      return await done;
    } catch (error) {
      if (!hasCode(error, "taken_over")) throw error;
      this.#background.run(found.id, this.#tidyAfter(fenced.session));
    } finally {
      this.#running.delete(fenced);
    }
  }

  async #check(fenced: FencedSession, patient: boolean): Promise<Session> {
    try {
      await underLease(fenced, (signal) => checkAndPublish(fenced, signal, patient));
      return fenced.session;
    } catch (error) {
      const { signal } = fenced;
      if (!signal.aborted) throw await fenced.failUnlessRetryable(error);
      // A write to the key may have been under way when the upload was cancelled.
      if (hasCode(signal.reason, "cancelled"))
        this.#background.run(fenced.session.id, this.#tidyAfter(fenced.session));
      throw signal.reason;
    }
  }
}
