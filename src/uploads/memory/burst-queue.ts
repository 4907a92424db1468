import { SECOND } from "../../base/durations.ts";

const CHECK_EVERY = SECOND / 4;
/** An upload that takes longer than this is slow, and nobody waits for it any more. */
const LONGEST_RUN = 3 * SECOND;
const LONGEST_WAIT = 15 * SECOND;
/** An upload this many times smaller than the limit never waits, since so many fit at once. */
const TINY = 1024;

/** Starts watching the node. The result tells whether the node has had next to no time to spare since. */
export type WatchLoad = () => () => boolean;

interface Entry {
  bytes: number;
  since: number;
}

/**
 * Queues a burst of short uploads. All at once they would fill the memory before any was whole, and each
 * would be parked and read back. Waiting costs nothing only while the node is saturated, so at other times nobody
 * is held back.
 */
export class BurstQueue<Upload> {
  readonly #limit: number;
  readonly #watchLoad: WatchLoad;
  readonly #wake: (upload: Upload) => void;
  readonly #running = new Map<Upload, Entry>();
  readonly #waiting = new Map<Upload, Entry>();
  #runningBytes = 0;
  #saturated = false;
  #timer?: NodeJS.Timeout;

  /** Uploads of `limit` bytes in all may run at once. `wake` is called for one that may go on. */
  constructor(limit: number, watchLoad: WatchLoad, wake: (upload: Upload) => void) {
    this.#limit = limit;
    this.#watchLoad = watchLoad;
    this.#wake = wake;
  }

  holdsBack(upload: Upload): boolean {
    return this.#saturated && this.#waiting.has(upload);
  }

  join(upload: Upload, bytes: number): void {
    if (bytes <= this.#limit / TINY) return;
    this.#waiting.set(upload, { bytes, since: performance.now() });
    this.#admitNext();
    if (this.#waiting.size === 0 || this.#timer) return;
    // A burst has only just begun to load the node, so it is assumed to saturate it until the first check.
    this.#saturated = true;
    this.#checkLater();
  }

  leave(upload: Upload): void {
    this.#waiting.delete(upload);
    this.#stopCounting(upload);
    this.#admitNext();
  }

  #stopCounting(upload: Upload): void {
    this.#runningBytes -= this.#running.get(upload)?.bytes ?? 0;
    this.#running.delete(upload);
  }

  #admitNext(): void {
    const now = performance.now();
    for (const [upload, { since }] of this.#running) {
      if (now - since < LONGEST_RUN) break;
      this.#stopCounting(upload);
    }
    for (const [upload, { bytes, since }] of this.#waiting) {
      const fits = this.#running.size === 0 || this.#runningBytes + bytes <= this.#limit;
      if (!fits && now - since < LONGEST_WAIT) return;
      this.#waiting.delete(upload);
      // An overdue upload goes on uncounted, or a steady stream of them would keep the others waiting.
      if (fits) {
        this.#running.set(upload, { bytes, since: now });
        this.#runningBytes += bytes;
      }
      this.#wake(upload);
    }
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  #checkLater(): void {
    const wasSaturated = this.#watchLoad();
    this.#timer = setTimeout(() => {
      const held = this.#saturated;
      this.#saturated = wasSaturated();
      this.#checkLater();
      this.#admitNext();
      if (held && !this.#saturated) for (const upload of this.#waiting.keys()) this.#wake(upload);
    }, CHECK_EVERY);
  }
}
