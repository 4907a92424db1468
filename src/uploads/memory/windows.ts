import { SECOND } from "../../base/durations.ts";
import { KiB, MiB } from "../../base/sizes.ts";
import type { Account, Usage } from "./usage.ts";

export const MIN_WINDOW = 16 * KiB;
/** The first window of a lone sender. With several senders, it is divided by their number. */
const FIRST_WINDOW = 2 * MiB;
const MAX_WINDOW = 16 * MiB;

const HALF_LIFE = SECOND;
const FASTEST_COUNT = 4;

/**
 * Decides how wide each sender's window is. An unused window cannot be taken back, so it is earned by sending.
 * In a crowd, an equal share would slow a fast sender to a crawl, so the few fastest are given more.
 */
export class Windows {
  readonly fastest = new Set<Account>();
  readonly #usage: Usage;
  readonly #recent = new WeakMap<Account, { bytes: number; at: number }>();

  constructor(usage: Usage) {
    this.#usage = usage;
  }

  /** Bytes that the fastest senders may still take ahead of the others, who keep the windows that they have. */
  get roomForFastest(): number {
    const usage = this.#usage;
    const held = [...this.fastest].reduce((sum, each) => sum + each.window + each.tail + each.outgoing, 0);
    const share = usage.share("fastestSenders");
    return Math.min(share - held, share + usage.share("windows") - usage.windows);
  }

  widthFor(account: Account): number {
    const usage = this.#usage;
    const earned = FIRST_WINDOW / usage.accounts.size + 4 * this.#sentLately(account);
    // A quarter of what other writers leave is a lot for a lone writer, and an equal share among many.
    const fair = (usage.share("windows") - usage.windows + account.window) / 4;
    const favoured = this.fastest.has(account) ? (account.window + this.roomForFastest) / 2 : 0;
    return Math.floor(Math.max(Math.min(earned, Math.max(fair, favoured), MAX_WINDOW), MIN_WINDOW));
  }

  /** Counts bytes that have arrived, which may make their sender one of the fastest. */
  count(account: Account, bytes: number): void {
    const sent = this.#sentLately(account) + bytes;
    this.#recent.set(account, { bytes: sent, at: performance.now() });
    if (this.fastest.has(account)) return;
    if (this.fastest.size === FASTEST_COUNT) {
      const last = [...this.fastest].reduce((a, b) => (this.#sentLately(a) <= this.#sentLately(b) ? a : b));
      // A newcomer needs twice the slowest member's rate, or equal senders would swap places with every chunk.
      if (sent <= 2 * this.#sentLately(last)) return;
      this.fastest.delete(last);
    }
    this.fastest.add(account);
  }

  /** Roughly the bytes that a sender has sent in the last second or two. */
  #sentLately(account: Account): number {
    const { bytes = 0, at = 0 } = this.#recent.get(account) ?? {};
    return Math.floor(bytes / 2 ** ((performance.now() - at) / HALF_LIFE));
  }
}
