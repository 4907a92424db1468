import { SECOND } from "../../base/durations.ts";
import type { SessionStore } from "./session-store.ts";

/**
 * The clock for every time that is stored in a session or compared with one. It follows the session store's
 * clock, so that a node whose own clock is wrong neither takes over a live lease nor expires an upload early.
 */
export class SharedClock {
  readonly #sessions: Pick<SessionStore, "time">;
  /** What to add to `performance.now()`, which does not jump when someone sets this machine's clock. */
  #offset?: number;

  constructor(sessions: Pick<SessionStore, "time">) {
    this.#sessions = sessions;
  }

  /** Milliseconds since 1970. It is this machine's time until the store's has been read. */
  now(): number {
    return this.#offset === undefined ? Date.now() : Math.floor(performance.now() + this.#offset);
  }

  /** How far this clock is ahead of this machine's. A difference of under a second counts as none. */
  lead(): number {
    const lead = this.now() - Date.now();
    return Math.abs(lead) < SECOND ? 0 : lead;
  }

  /**
   * Reads the store's clock, if it has its own. The store answered at some moment between the question and
   * the reply, so the estimate moves only as far as it must to fit. A slow reply therefore does no harm.
   */
  async sync(): Promise<void> {
    if (!this.#sessions.time) return;
    const asked = performance.now();
    const time = await this.#sessions.time();
    const answered = performance.now();
    const estimate = this.#offset ?? Date.now() - answered;
    this.#offset = Math.min(Math.max(estimate, time - answered), time - asked);
  }
}
