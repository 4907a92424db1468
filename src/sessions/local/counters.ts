import { createHash } from "node:crypto";
import { join } from "node:path";
import type { Charge } from "../../uploads/index.ts";
import { Journal } from "./journal.ts";

/** An owner's bytes for one day. */
export interface Counter {
  name: string;
  bytes: number;
  expiresAt: number;
  /** Grows with each charge, so that the latest value wins wherever it is found. */
  version: number;
}

export const COUNTER_SUFFIX = ".counter";

/**
 * Counts the bytes charged to each owner's daily quota. A charge is first written to its session's journal,
 * in the same write as the change that it pays for. Counters outlive sessions, so a counter is also saved to
 * a file of its own before such a journal is deleted.
 */
export class Counters {
  readonly #dir: string;
  readonly #latest = new Map<string, Counter>();

  constructor(dir: string) {
    this.#dir = dir;
  }

  bytes(owner: string, day: string): number {
    const counter = this.#latest.get(nameOf(owner, day));
    return counter && isLive(counter) ? counter.bytes : 0;
  }

  /**
   * Computes the counter's value after a charge, without changing the counter. `accept` applies the value.
   */
  after(owner: string, { day, bytes, expiresAt }: Charge): Counter {
    const name = nameOf(owner, day);
    const version = (this.#latest.get(name)?.version ?? 0) + 1;
    return { name, bytes: Math.max(0, this.bytes(owner, day) + bytes), expiresAt, version };
  }

  /** Takes a value as the counter's current value, unless a later version is known. */
  accept(counter: Counter): void {
    if (counter.version > (this.#latest.get(counter.name)?.version ?? 0))
      this.#latest.set(counter.name, counter);
  }

  async load(path: string): Promise<void> {
    for (const counter of await new Journal<Counter>(path).read()) this.accept(counter);
  }

  /** Saves the counter to its own file, unless a later charge has recorded it in another journal. */
  async save({ name, version }: Counter): Promise<void> {
    const counter = this.#latest.get(name);
    if (counter?.version === version && isLive(counter)) await this.#file(name).write(counter, () => counter);
  }

  async dropExpired(): Promise<void> {
    for (const counter of this.#latest.values()) {
      if (isLive(counter)) continue;
      this.#latest.delete(counter.name);
      await this.#file(counter.name).delete();
    }
  }

  #file(name: string): Journal<Counter> {
    return new Journal(join(this.#dir, name + COUNTER_SUFFIX));
  }
}

export function isLive(counter: Counter): boolean {
  return counter.expiresAt > Date.now();
}

function nameOf(owner: string, day: string): string {
  return createHash("sha256")
    .update(JSON.stringify([owner, day]))
    .digest("hex")
    .slice(0, 32);
}
