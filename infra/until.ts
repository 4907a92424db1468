import { setTimeout as sleep } from "node:timers/promises";

export interface UntilOptions {
  /** Milliseconds; 30 s by default. */
  timeout?: number;
  interval?: number;
  /** Names the condition in the error. Its source text is the default. */
  what?: string;
}

type Falsy = false | 0 | "" | null | undefined;

/** Polls until `condition` gives a truthy value, and returns it. An error that it throws ends the wait. */
export async function until<T>(
  condition: () => T | Falsy | Promise<T | Falsy>,
  { timeout = 30_000, interval = 10, what = String(condition) }: UntilOptions = {},
): Promise<T> {
  const deadline = performance.now() + timeout;
  for (;;) {
    const value = await condition();
    if (value) return value;
    if (performance.now() > deadline) throw new Error(`Gave up after ${timeout} ms waiting for: ${what}`);
    await sleep(interval);
  }
}
