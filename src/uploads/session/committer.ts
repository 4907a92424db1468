import { PartwayError } from "../../protocol/errors.ts";
import { isEnded } from "../../protocol/upload.ts";
import type { Policy } from "../policy.ts";
import { unique } from "./ids.ts";
import { advance, notFound, takenOver } from "./lifecycle.ts";
import { chargeFor, quotaError } from "./quota.ts";
import { isSameUpload, type Session } from "./session.ts";
import type { SessionStore, Swap } from "./session-store.ts";
import type { SharedClock } from "./shared-clock.ts";

const MAX_UPDATE_ATTEMPTS = 20;

export type Lists = Pick<Swap, "parts" | "segments">;

/** A prepared change of a session. Applying it twice is the same as applying it once. */
export interface Commit {
  before: Session | undefined;
  swap: Swap;
}

type CommitListener = (session: Session, before: Session | undefined) => void;

/**
 * Makes every change to a session: it derives the new record and its quota charge, and swaps it in
 * atomically.
 */
export class SessionCommitter {
  readonly #sessions: SessionStore;
  readonly #policy: Policy;
  readonly #clock: SharedClock;
  readonly #onCommit: CommitListener;

  constructor(sessions: SessionStore, policy: Policy, clock: SharedClock, onCommit: CommitListener) {
    this.#sessions = sessions;
    this.#policy = policy;
    this.#clock = clock;
    this.#onCommit = onCommit;
  }

  /** Stores a new session. Resolves to undefined if its id is taken. */
  create(fresh: Session, maxActive?: number): Promise<Session | undefined> {
    const swap = this.#swapFor(undefined, fresh, {});
    return this.apply({ before: undefined, swap: { ...swap, maxActive } });
  }

  prepare(before: Session, patch: Partial<Session>, lists: Lists = {}): Commit {
    return { before, swap: { ...this.#swapFor(before, before, patch), ...lists } };
  }

  /** Applies a prepared change. Resolves to undefined if someone else has changed the session first. */
  async apply({ before, swap }: Commit): Promise<Session | undefined> {
    const result = await this.#sessions.swap(swap);
    if (result === "conflict") return undefined;
    if (result !== "swapped") throw quotaError(result, swap);
    this.#onCommit(swap.session, before);
    return swap.session;
  }

  /**
   * Commits the patch that `decide` returns, if any, reading the session again after each conflict. Returns
   * the result.
   */
  async update(known: Session, decide: (session: Session) => Partial<Session> | undefined): Promise<Session> {
    let session: Session | undefined = known;
    for (let attempt = 0; attempt < MAX_UPDATE_ATTEMPTS; attempt++) {
      if (!session) throw notFound();
      if (!isSameUpload(session, known)) throw takenOver();
      const patch = decide(session);
      const result = patch ? await this.apply(this.prepare(session, patch)) : session;
      if (result) return result;
      session = await this.#sessions.get(known.id);
    }
    throw new PartwayError("busy", "Others keep changing this upload. Try again.", { retryAfter: 1000 });
  }

  /** `stored` is the session that the store has now, if any. */
  #swapFor(stored: Session | undefined, base: Session, patch: Partial<Session>): Swap {
    const now = this.#clock.now();
    const session = advance(base, { ...patch, revision: unique() }, now, this.#policy);
    const quota = chargeFor(stored, session, now);
    if (quota) session.lastCharge = quota.lastCharge;
    const expected = stored?.revision ?? null;
    return { expected, session, active: !isEnded(session.state), charge: quota?.charge };
  }
}
