import { KiB } from "../../base/sizes.ts";

/** How the memory budget is divided. */
export const SHARES = {
  /** Windows are drawn from this. */
  windows: 1 / 4,
  /** The fastest senders are favoured while they hold less than this. */
  fastestSenders: 1 / 4,
  /** How much of a burst of short files may be arriving at once. */
  burst: 1 / 4,
  /** No window reaches into the reserve. Without it, a part that begins with parked bytes could never be sent. */
  reserve: 1 / 8,
  /** The most that lanes hold, and also what they leave free for writers. */
  lanes: 1 / 4,
  /** What new lanes leave free, so that the lanes that have joined can store their ranges. */
  ranges: 1 / 16,
  /** When windows and tails pass the first share, tails are parked until they are under the second. */
  parkAbove: 3 / 4,
  parkDownTo: 5 / 8,
  /** The most that is set aside for the writers themselves. */
  overhead: 1 / 2,
  /** Blocks that wait to be used again, beside the budget. */
  spareBlocks: 1 / 4,
};

/** Roughly the memory of one writer and its connection, including one socket read that awaits its window. */
const WRITER_OVERHEAD = 64 * KiB;

/** Gives memory back. Only the first call counts. */
export type Free = () => void;

/** What one writer holds of the budget. */
export interface Account {
  /** Bytes that the writer's client may still send. */
  window: number;
  /** Bytes received and not yet on their way to the store. */
  tail: number;
  /** Bytes on their way to the store. */
  outgoing: number;
  /** Called when the budget may have room for a wider window. */
  onRoom?: () => void;
  /** Called when memory is short, so that the writer parks its tail in the store. */
  onPressure?: () => void;
}

/** What a node's memory budget is spent on just now, in bytes. */
export class Usage {
  readonly limit: number;
  readonly accounts = new Set<Account>();
  windows = 0;
  tails = 0;
  outgoing = 0;
  readBacks = 0;
  lanes = 0;

  constructor(limit: number) {
    this.limit = limit;
  }

  get total(): number {
    return this.windows + this.tails + this.outgoing + this.readBacks + this.lanes;
  }

  /** Bytes that can still be granted as windows. */
  get room(): number {
    return Math.floor(this.#capacity - this.total - Math.max(this.share("reserve") - this.readBacks, 0));
  }

  share(name: keyof typeof SHARES): number {
    return this.#capacity * SHARES[name];
  }

  /** The budget that is left for file bytes after the fixed overhead of each writer. */
  get #capacity(): number {
    const overhead = WRITER_OVERHEAD * Math.max(this.accounts.size - 1, 0);
    return this.limit - Math.min(overhead, this.limit * SHARES.overhead);
  }
}
