import { PartwayError } from "../protocol/errors.ts";
import { KiB, MiB } from "./sizes.ts";

const MIN_WINDOW = 16 * KiB;
const MAX_WINDOW = 16 * MiB;
/** About what a writer and its connection cost, with a read from the socket that waits for its window. */
const UPKEEP = 64 * KiB;

/** Gives memory back. Only the first call counts. */
export type Free = () => void;

/** One writer's share of the budget. */
export interface Account {
  /** Bytes that its client may still send. */
  window: number;
  /** Bytes received and not yet on their way to the store. */
  tail: number;
  /** Called when the budget has room again for a window that it could not grant. */
  onRoom?: () => void;
  /** Called when the budget needs the tail parked. */
  onPressure?: () => void;
}

/**
 * Bounds the upload bytes on one node. A byte is counted from the moment a client is allowed to send
 * it until the store has it: first in a window, then in a tail, then as outgoing.
 */
export class MemoryBudget {
  readonly limit: number;
  readonly #maxAccounts: number;
  readonly #accounts = new Set<Account>();
  readonly #starved = new Set<Account>();
  readonly #borrowers: { bytes: number; lend: () => void }[] = [];
  #windows = 0;
  #tails = 0;
  #outgoing = 0;
  #borrowed = 0;

  constructor(limit: number, maxAccounts: number) {
    this.limit = limit;
    this.#maxAccounts = Math.min(maxAccounts, Math.ceil(limit / 4 / MIN_WINDOW));
  }

  get used(): number {
    return this.#windows + this.#tails + this.#outgoing + this.#borrowed;
  }

  get #windowPool(): number {
    return this.#capacity / 4;
  }

  /** What a crowd's upkeep leaves for its bytes. */
  get #capacity(): number {
    return this.limit - Math.min(UPKEEP * Math.max(this.#accounts.size - 1, 0), this.limit / 2);
  }

  /** Room for windows. The last eighth is for read-backs, which are what frees a parked part's rest. */
  get #room(): number {
    return Math.floor((this.#capacity * 7) / 8) - this.used;
  }

  /** Admits a writer that brings `arrived` bytes with it. */
  open(arrived = 0): Account {
    if (this.#accounts.size >= this.#maxAccounts || (arrived > 0 && arrived > this.#room)) {
      this.#relieve();
      throw new PartwayError("busy", "This node is full. Try again in a moment.", { retryAfter: 1000 });
    }
    const account = { window: arrived, tail: 0 };
    this.#windows += arrived;
    this.#accounts.add(account);
    return account;
  }

  close(account: Account): void {
    if (this.#accounts.delete(account)) this.empty(account);
  }

  /** Takes back the window and the tail. The writer still counts as admitted, while it waits for the store. */
  empty(account: Account): void {
    this.#starved.delete(account);
    this.#windows -= account.window;
    this.#tails -= account.tail;
    account.window = 0;
    account.tail = 0;
    this.#serve();
  }

  /** Widens the window, to `most` at most. A window that was granted is never taken back. */
  grant(account: Account, most: number): void {
    // A quarter of what the others leave: alone that is a lot, and among many it is an equal share.
    const share = Math.floor((this.#windowPool - this.#windows + account.window) / 4);
    const wanted = Math.min(Math.max(share, MIN_WINDOW), MAX_WINDOW, most) - account.window;
    if (wanted > this.#room && this.#room < MIN_WINDOW && wanted > 0) {
      this.#starved.add(account);
      this.#relieve();
      return;
    }
    const granted = Math.max(0, Math.min(wanted, this.#room));
    this.#starved.delete(account);
    account.window += granted;
    this.#windows += granted;
  }

  /** Bytes have arrived within the window. */
  receive(account: Account, bytes: number): void {
    account.window -= bytes;
    this.#windows -= bytes;
    account.tail += bytes;
    this.#tails += bytes;
  }

  /** The tail leaves for the store. */
  send(account: Account): Free {
    const bytes = account.tail;
    account.tail = 0;
    this.#tails -= bytes;
    this.#outgoing += bytes;
    return this.#freeing(() => {
      this.#outgoing -= bytes;
    });
  }

  /** Waits for room to read parked bytes back. One borrower is always served, so this cannot deadlock. */
  borrow(bytes: number): Promise<Free> {
    return new Promise((resolve) => {
      const free = this.#freeing(() => {
        this.#borrowed -= bytes;
      });
      this.#borrowers.push({ bytes, lend: () => resolve(free) });
      this.#serve();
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

  /** Hands out free memory, first come first served. */
  #serve(): void {
    for (let next = this.#borrowers[0]; next; next = this.#borrowers[0]) {
      if (this.#borrowed > 0 && this.used + next.bytes > this.#capacity) return;
      this.#borrowers.shift();
      this.#borrowed += next.bytes;
      next.lend();
    }
    for (const account of this.#starved) {
      account.onRoom?.();
      if (this.#starved.has(account)) return;
    }
  }

  /** Outgoing bytes free themselves, and parked ones are sent twice: park only when tails fill the budget. */
  #relieve(): void {
    const resting = (): number => this.#windows + this.#tails;
    if (resting() <= (this.#capacity * 3) / 4) return;
    for (const account of [...this.#accounts].sort((a, b) => b.tail - a.tail)) {
      if (account.tail === 0 || resting() <= (this.#capacity * 5) / 8) return;
      account.onPressure?.();
    }
  }
}
