import { waitAtMost } from "../../base/waiting.ts";
import { hasCode, PartwayError } from "../../protocol/errors.ts";
import { isEnded } from "../../protocol/upload.ts";
import type { Background } from "../background.ts";
import { Checker, type TidyAfter } from "../check/checker.ts";
import type { Context } from "../context.ts";
import { FencedSession } from "../fence/fenced-session.ts";
import { join } from "../finish/join.ts";
import { recordIfWritten, resumeFinish } from "../finish/write-object.ts";
import type { Account } from "../memory/usage.ts";
import { storeAway } from "../objects/object-stores.ts";
import { unique } from "../session/ids.ts";
import { endingError, hasBegunFinish, takenOver } from "../session/lifecycle.ts";
import type { Session } from "../session/session.ts";
import { awaitsChecks } from "../session/staging.ts";
import type { Peers } from "./peers.ts";
import { Writer, type WriterOptions } from "./writer.ts";

export function draining(): PartwayError {
  return new PartwayError("draining", "This node is shutting down. Reconnect, and another carries on.");
}

/** The writers on this node, and how an upload passes from one writer to the next. */
export class Writers {
  readonly checker: Checker;
  readonly #context: Context;
  readonly #peers: Peers;
  readonly #tidyAfter: TidyAfter;
  readonly #background: Background;
  readonly #writers = new Map<string, Writer>();
  readonly #finishers = new Set<FencedSession>();
  #draining = false;

  constructor(context: Context, peers: Peers, tidyAfter: TidyAfter, background: Background) {
    this.#context = context;
    this.#peers = peers;
    this.#tidyAfter = tidyAfter;
    this.#background = background;
    this.checker = new Checker(context, peers.node, tidyAfter, background);
    peers.onRelease((id) => this.#releaseOnRequest(id));
  }

  get size(): number {
    return this.#writers.size;
  }

  get draining(): boolean {
    return this.#draining;
  }

  /** The patch that makes a writer on this node the session's only one. */
  claim(session: Session): Partial<Session> {
    return { epoch: unique(), holder: this.#peers.node, strays: session.strays || session.epoch !== null };
  }

  /** Asks whichever writer has the upload to store its bytes and release it, and waits briefly for that. */
  async requestRelease({ id, holder }: Pick<Session, "id" | "holder">): Promise<void> {
    const { handoverWait } = this.#context.policy;
    await Promise.all([
      (this.#writers.has(id) || this.checker.isChecking(id)) &&
        waitAtMost(handoverWait, this.#releaseOnRequest(id)),
      holder !== null && holder !== this.#peers.node && this.#peers.askToRelease(holder, id, handoverWait),
    ]);
  }

  /**
   * Fences off any earlier writer, and carries on a finish if that writer began one. The returned session has
   * ended, or awaits its checks, or is uploading and claimed for this node.
   */
  async takeOver(known: Session): Promise<Session> {
    if (!takesWriter(known)) return known;
    await this.requestRelease(known);
    const session = await this.#context.committer.update(known, (current) =>
      takesWriter(current) ? this.claim(current) : undefined,
    );
    if (!takesWriter(session)) return session;
    this.#writers.get(session.id)?.abandon(takenOver());
    if (known.epoch !== null) this.#context.events.emit("takeover", session);
    return hasBegunFinish(session) ? this.finish(session) : session;
  }

  /** Carries on the finish of a session that this node has just claimed. */
  async finish(session: Session): Promise<Session> {
    const fenced = new FencedSession(this.#context, session);
    this.#finishers.add(fenced);
    try {
      const written = await recordIfWritten(fenced);
      if (!written && session.state === "finishing")
        await (session.sources ? join(fenced) : resumeFinish(fenced));
    } catch (error) {
      if (hasCode(error, "taken_over")) this.#background.run(session.id, this.#tidyAfter(fenced.session));
      if (!hasCode(error, "rewound")) throw await fenced.failUnlessRetryable(error);
    } finally {
      this.#finishers.delete(fenced);
    }
    return fenced.session;
  }

  /** Starts the writer of a session that this node has just claimed. */
  start(session: Session, account: Account, options?: WriterOptions): Writer {
    if (this.#draining) throw draining();
    this.#writers.get(session.id)?.abandon(takenOver());
    const writer = new Writer(
      new FencedSession(this.#context, session, account),
      account,
      this.checker,
      options,
    );
    this.#writers.set(session.id, writer);
    void writer.closed.then((reason) => {
      if (this.#writers.get(session.id) === writer) this.#writers.delete(session.id);
      const { state, holder } = writer.session;
      const orderly = state === "completed" || (holder === null && reason.retryable);
      if (orderly) return;
      const tidied = writer.settled().then(() => this.#tidyAfter(writer.session));
      this.#background.run(session.id, tidied);
    });
    return writer;
  }

  /** Refuses new uploads, and releases the open ones. */
  async drain(): Promise<void> {
    this.#draining = true;
    await Promise.allSettled([...this.#writers.values()].map((writer) => writer.release(draining())));
    await this.checker.drain();
  }

  /** Closes the writers that wait for a store that does not answer, so that other stores get their memory. */
  abandonStalled(): void {
    const { stores, clock, policy } = this.#context;
    const since = clock.now() - policy.sweepInterval;
    for (const writer of this.#writers.values()) {
      if (!writer.waitsForStore || writer.session.updatedAt > since) continue;
      void stores.answers(writer.session).then((up) => up || writer.abandon(storeAway()));
    }
  }

  abandonAll(): void {
    this.#draining = true;
    for (const writer of this.#writers.values()) writer.abandon(draining());
    for (const fenced of this.#finishers) fenced.abandon(draining());
    this.checker.close(draining());
  }

  async #releaseOnRequest(id: string): Promise<void> {
    const writer = this.#writers.get(id);
    if (!writer && !this.checker.isChecking(id)) return;
    const session = await this.#context.sessions.get(id).catch(() => undefined);
    if (session && isEnded(session.state)) this.checker.stop(session);
    if (!writer) return;
    if (!session || !isEnded(session.state)) await writer.release(takenOver()).catch(() => {});
    // If another node has completed the upload, the sender learns that by opening it again.
    else writer.abandon(session.state === "completed" ? takenOver() : endingError(session));
  }
}

function takesWriter(session: Session): boolean {
  return !isEnded(session.state) && !awaitsChecks(session);
}
