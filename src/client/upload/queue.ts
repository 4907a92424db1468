import { waitFor } from "../../base/waiting.ts";

/** Limits how many files go at once. The rest wait, first come first served. */
export class UploadQueue {
  /** How many uploads have given up their slot so far. */
  endedCount = 0;
  readonly #limit: number;
  #running = 0;
  readonly #waiting = new Set<() => void>();
  /** Running uploads that the gateway has no room for. */
  readonly #stalled = new Set<() => void>();

  constructor(limit: number) {
    this.#limit = limit;
  }

  async run<T>(signal: AbortSignal, work: () => Promise<T>): Promise<T> {
    let admitted = false;
    try {
      await waitFor(signal, (resolve) => {
        const admit = (): void => {
          admitted = true;
          this.#running++;
          this.#waiting.delete(admit);
          resolve();
        };
        if (this.#running < this.#limit) admit();
        else this.#waiting.add(admit);
        return () => this.#waiting.delete(admit);
      });
      return await work();
    } finally {
      if (admitted) this.#freeSlot();
    }
  }

  get waitingCount(): number {
    return this.#waiting.size;
  }

  /** Whether another upload is under way, whose end would make room at the gateway. */
  get othersRunning(): boolean {
    return this.#running - this.#stalled.size > 1;
  }

  /** Resolves when another running upload gives up its slot. */
  nextEnd(signal: AbortSignal): Promise<void> {
    return waitFor(signal, (resolve) => {
      this.#stalled.add(resolve);
      return () => this.#stalled.delete(resolve);
    });
  }

  #freeSlot(): void {
    this.#running--;
    this.endedCount++;
    for (const wake of this.#stalled) wake();
    this.#stalled.clear();
    this.#waiting.values().next().value?.();
  }
}
