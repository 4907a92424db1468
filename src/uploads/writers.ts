import { hasCode, PartwayError } from "../protocol/errors.ts";
import { isEnded } from "../protocol/upload.ts";
import type { Account } from "./budget.ts";
import type { Chores } from "./chores.ts";
import type { Context } from "./context.ts";
import { Hold } from "./hold.ts";
import { unique } from "./ids.ts";
import { join } from "./join.ts";
import { endingError, hasBegunFinish, takenOver } from "./lifecycle.ts";
import type { Peers } from "./peers.ts";
import { completeIfPublished, resumeFinish } from "./publish.ts";
import type { Session } from "./session.ts";
import { atMost, type Background } from "./waiting.ts";
import { Writer, type WriterOptions } from "./writer.ts";

export function draining(): PartwayError {
  return new PartwayError("draining", "This node is shutting down. Reconnect, and another carries on.");
}

/** The writers on this node, and how an upload passes from one writer to the next. */
export class Writers {
  readonly #context: Context;
  readonly #peers: Peers;
  readonly #chores: Chores;
  readonly #background: Background;
  readonly #writers = new Map<string, Writer>();
  readonly #finishers = new Set<Hold>();
  #draining = false;

  constructor(context: Context, peers: Peers, chores: Chores, background: Background) {
    this.#context = context;
    this.#peers = peers;
    this.#chores = chores;
    this.#background = background;
    peers.onRelease((id) => this.#letGo(id));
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

  /** Asks whoever holds the upload to park and let go, and waits briefly. */
  async evict({ id, holder }: Pick<Session, "id" | "holder">): Promise<void> {
    const { handoverWait } = this.#context.policy;
    await Promise.all([
      this.#writers.has(id) && atMost(handoverWait, this.#letGo(id)),
      holder !== null && holder !== this.#peers.node && this.#peers.askToRelease(holder, id, handoverWait),
    ]);
  }

  /**
   * Fences off any earlier writer, and carries on a finish that one began. The session that it returns
   * has either ended, or is uploading and claimed for this node.
   */
  async takeOver(known: Session): Promise<Session> {
    if (isEnded(known.state)) return known;
    await this.evict(known);
    const session = await this.#context.records.update(known, (current) =>
      isEnded(current.state) ? undefined : this.claim(current),
    );
    if (isEnded(session.state)) return session;
    this.#writers.get(session.id)?.abandon(takenOver());
    if (known.epoch !== null) this.#context.events.emit("takeover", session);
    return hasBegunFinish(session) ? this.finish(session) : session;
  }

  /** Carries on the finish of a session that this node has just claimed. */
  async finish(session: Session): Promise<Session> {
    const hold = new Hold(this.#context, session);
    this.#finishers.add(hold);
    try {
      await completeIfPublished(hold);
      if (hold.session.state === "finishing") await (session.sources ? join(hold) : resumeFinish(hold));
    } catch (error) {
      if (!hasCode(error, "rewound")) throw await hold.giveUp(error);
    } finally {
      this.#finishers.delete(hold);
    }
    return hold.session;
  }

  /** Starts the writer of a session that this node has just claimed. */
  start(session: Session, account: Account, options?: WriterOptions): Writer {
    if (this.#draining) throw draining();
    this.#writers.get(session.id)?.abandon(takenOver());
    const writer = new Writer(new Hold(this.#context, session, account), account, options);
    this.#writers.set(session.id, writer);
    void writer.closed.then((reason) => {
      if (this.#writers.get(session.id) === writer) this.#writers.delete(session.id);
      const orderly =
        writer.session.state === "completed" || (writer.session.holder === null && reason.retryable);
      if (!orderly) this.#background.run(session.id, this.#tidyAfter(writer));
    });
    return writer;
  }

  /** Takes no more uploads, and parks those that it has. */
  async drain(): Promise<void> {
    this.#draining = true;
    await Promise.allSettled([...this.#writers.values()].map((writer) => writer.release(draining())));
  }

  abandonAll(): void {
    this.#draining = true;
    for (const writer of this.#writers.values()) writer.abandon(draining());
    for (const hold of this.#finishers) hold.drop(draining());
  }

  async #letGo(id: string): Promise<void> {
    const writer = this.#writers.get(id);
    if (!writer) return;
    const session = await this.#context.sessions.get(id).catch(() => undefined);
    if (!session || !isEnded(session.state)) await writer.release(takenOver()).catch(() => {});
    // If another node has completed it, the sender gets its result by opening it again.
    else writer.abandon(session.state === "completed" ? takenOver() : endingError(session));
  }

  /** A writer that was cut off may have written after the upload's ending was tidied, or its record lost. */
  async #tidyAfter(writer: Writer): Promise<void> {
    await writer.quiet();
    const session = await this.#context.sessions.get(writer.session.id);
    if (!session) await this.#chores.tidyLost(writer.session);
    else if (isEnded(session.state)) await this.#chores.tidy(session);
  }
}
