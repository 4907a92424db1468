import { type Log, publicError } from "./log.ts";

/** Resolves after a time, or as soon as the signal aborts. */
export function pause(milliseconds: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal.aborted) return resolve();
    const done = (): void => {
      clearTimeout(timer);
      signal.removeEventListener("abort", done);
      resolve();
    };
    const timer = setTimeout(done, milliseconds);
    signal.addEventListener("abort", done);
  });
}

/** Resolves when the work settles either way, or after a time. The work itself goes on. */
export function atMost(milliseconds: number, work: Promise<unknown>): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, milliseconds);
    const done = (): void => {
      clearTimeout(timer);
      resolve();
    };
    work.then(done, done);
  });
}

/** Work that nobody awaits: its failures are logged, and a shutdown can wait for it. */
export class Background {
  readonly #running = new Set<Promise<unknown>>();
  readonly #log: Log;

  constructor(log: Log) {
    this.#log = log;
  }

  get size(): number {
    return this.#running.size;
  }

  run(upload: string, work: Promise<unknown>): void {
    const running = work
      .catch((error) => publicError(error, this.#log, { upload }))
      .finally(() => this.#running.delete(running));
    this.#running.add(running);
  }

  /** Resolves once fewer than `count` pieces of work are running. */
  async below(count: number): Promise<void> {
    while (this.#running.size >= count)
      await (count === 1 ? Promise.all(this.#running) : Promise.race(this.#running));
  }
}
