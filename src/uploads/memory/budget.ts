import { PartwayError } from "../../protocol/errors.ts";
import { BurstQueue, type WatchLoad } from "./burst-queue.ts";
import { type Account, type Free, SHARES, Usage } from "./usage.ts";
import { MIN_WINDOW, Windows } from "./windows.ts";

/**
 * Bounds the upload bytes on one node. A byte is counted from the moment that a client may send it until the
 * store has it: first in a window, then in a tail, then as outgoing. When the budget is spent, windows stop
 * opening, and if it is tails that fill it, the largest are parked. Bytes that no window covers are lent:
 * read-backs wait for the reserve, and lanes get only what is spare.
 */
export class MemoryBudget {
  readonly limit: number;
  readonly #maxAccounts: number;
  readonly #usage: Usage;
  readonly #windows: Windows;
  readonly #bursts?: BurstQueue<Account>;
  readonly #waitingForRoom = new Set<Account>();
  readonly #borrowers: { bytes: number; lend: () => void }[] = [];

  /** Without `watchLoad`, the files of a burst do not queue. */
  constructor(limit: number, maxAccounts: number, watchLoad?: WatchLoad) {
    this.limit = limit;
    this.#maxAccounts = Math.min(maxAccounts, Math.ceil((limit * SHARES.windows) / MIN_WINDOW));
    this.#usage = new Usage(limit);
    this.#windows = new Windows(this.#usage);
    this.#bursts = watchLoad && new BurstQueue(limit * SHARES.burst, watchLoad, (each) => each.onRoom?.());
  }

  get used(): number {
    return this.#usage.total;
  }

  /** Bytes that lanes may still take. */
  get spare(): number {
    const usage = this.#usage;
    return Math.min(usage.share("lanes") - usage.lanes, usage.room - usage.share("lanes"));
  }

  get spareForNewLanes(): number {
    return this.spare - this.#usage.share("ranges");
  }

  /** Admits a writer that brings `arrived` bytes with it. */
  open(arrived = 0): Account {
    const usage = this.#usage;
    if (usage.accounts.size >= this.#maxAccounts || (arrived > 0 && arrived > usage.room)) {
      this.#parkLargestTails();
      throw busy("This node is full. Try again in a moment.");
    }
    const account = { window: arrived, tail: 0, outgoing: 0 };
    usage.windows += arrived;
    usage.accounts.add(account);
    return account;
  }

  /** Says that all of a new writer's file will wait in memory. In a burst, such writers queue. */
  expectWhole(account: Account, bytes: number): void {
    if (account.window === 0) this.#bursts?.join(account, bytes);
  }

  close(account: Account): void {
    this.#windows.fastest.delete(account);
    if (this.#usage.accounts.delete(account)) this.empty(account);
    this.#bursts?.leave(account);
  }

  /** Takes back the window and the tail. The writer stays admitted while it waits for the store. */
  empty(account: Account): void {
    this.#waitingForRoom.delete(account);
    this.#usage.windows -= account.window;
    this.#usage.tails -= account.tail;
    Object.assign(account, { window: 0, tail: 0, onRoom: undefined });
    this.#serve();
  }

  /** Widens the window to no more than `most` bytes. A window that was granted is never narrowed. */
  grant(account: Account, most: number): void {
    const { room } = this.#usage;
    const queued = this.#bursts?.holdsBack(account);
    const wanted = queued ? 0 : Math.min(this.#windows.widthFor(account), most) - account.window;
    if (wanted > Math.max(room, 0) && room < MIN_WINDOW) {
      this.#waitingForRoom.add(account);
      this.#parkLargestTails();
      return;
    }
    const granted = Math.max(0, Math.min(wanted, room));
    this.#waitingForRoom.delete(account);
    account.window += granted;
    this.#usage.windows += granted;
  }

  /** Moves bytes that have arrived from the window to the tail. */
  receive(account: Account, bytes: number): void {
    account.window -= bytes;
    this.#usage.windows -= bytes;
    account.tail += bytes;
    this.#usage.tails += bytes;
    this.#windows.count(account, bytes);
  }

  /** Counts the tail as outgoing. Call the result once the store has the bytes. */
  send(account: Account): Free {
    const bytes = account.tail;
    account.tail = 0;
    this.#usage.tails -= bytes;
    account.outgoing += bytes;
    this.#usage.outgoing += bytes;
    return this.#freeing(() => {
      account.outgoing -= bytes;
      this.#usage.outgoing -= bytes;
    });
  }

  /** Waits for room to read stored bytes back. One borrower is always served, so this cannot deadlock. */
  borrow(bytes: number, account?: Account): Promise<Free> {
    return new Promise((resolve) => {
      const free = this.#freeing(() => {
        this.#usage.readBacks -= bytes;
      });
      // A fast sender goes second in line, not first, so that the first borrower cannot starve.
      const place = account && this.#windows.fastest.has(account) ? 1 : this.#borrowers.length;
      this.#borrowers.splice(place, 0, { bytes, lend: () => resolve(free) });
      this.#serve();
    });
  }

  /** Lends memory to a lane at once, or throws `busy`. An upload goes on without its lanes. */
  lendSpare(bytes: number, available = this.spare): Free {
    if (bytes > available) {
      throw busy("This node has no memory to spare for lanes. Send chunks, or try again in a moment.");
    }
    this.#usage.lanes += bytes;
    return this.#freeing(() => {
      this.#usage.lanes -= bytes;
    });
  }

  #freeing(giveBack: () => void): Free {
    let freed = false;
    return () => {
      if (freed) return;
      freed = true;
      giveBack();
      this.#serve();
    };
  }

  /** Hands out free memory: first to read-backs, then to the fastest senders, then in order of arrival. */
  #serve(): void {
    for (let next = this.#borrowers[0]; next && this.#canLend(next.bytes); next = this.#borrowers[0]) {
      this.#borrowers.shift();
      this.#usage.readBacks += next.bytes;
      next.lend();
    }
    for (const account of [...this.#windows.fastest])
      if (this.#windows.roomForFastest > 0) account.onRoom?.();
    for (const account of this.#waitingForRoom) {
      account.onRoom?.();
      if (this.#waitingForRoom.has(account)) return;
    }
  }

  /**
   * Read-backs may take twice the reserve if memory is spare, but no more: a crowd that finishes together
   * would otherwise borrow the whole budget.
   */
  #canLend(bytes: number): boolean {
    const { room, readBacks } = this.#usage;
    const reserve = this.#usage.share("reserve");
    return readBacks === 0 || readBacks + bytes <= (room >= reserve + bytes ? 2 * reserve : reserve);
  }

  /**
   * Parks the largest tails, those of the fastest senders last. Outgoing bytes are no reason to, since they are
   * about to be freed anyway, and a parked byte costs a second trip to the store.
   */
  #parkLargestTails(): void {
    const usage = this.#usage;
    if (usage.windows + usage.tails <= usage.share("parkAbove")) return;
    const isFast = (account: Account): number => Number(this.#windows.fastest.has(account));
    const withTails = [...usage.accounts].filter(({ tail }) => tail > 0);
    for (const account of withTails.sort((a, b) => isFast(a) - isFast(b) || b.tail - a.tail)) {
      if (usage.windows + usage.tails <= usage.share("parkDownTo")) return;
      account.onPressure?.();
    }
  }
}

export function busy(message: string): PartwayError {
  return new PartwayError("busy", message, { retryAfter: 1000 });
}
