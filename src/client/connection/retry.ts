import { abortable, backoff, sleep } from "../../base/waiting.ts";
import { PartwayError } from "../../protocol/errors.ts";

/** Gives the milliseconds to wait before the next attempt, or throws to give up. `failures` counts from 0. */
export type RetryRule = (error: unknown, failures: number) => number | Promise<number>;

/** Repeats `attempt` until it succeeds, `rule` gives up, or the signal aborts. */
export async function retry<T>(
  signal: AbortSignal,
  attempt: () => Promise<T>,
  rule: RetryRule = whileRetryable,
): Promise<T> {
  for (let failures = 0; ; failures++) {
    try {
      return await attempt();
    } catch (error) {
      signal.throwIfAborted();
      const delay = await rule(error, failures);
      if (delay > 0) await waitToRetry(signal, delay);
    }
  }
}

/** The usual rule: back off after a retryable error, and give up on any other. */
export function whileRetryable(error: unknown, failures: number): number {
  if (error instanceof PartwayError && error.retryable) return retryDelay(failures, error);
  throw error;
}

/** Milliseconds to wait before a retry: the wait that the gateway asked for, if any, and a backoff on top. */
export function retryDelay(failures: number, error?: PartwayError): number {
  const askedFor = (error?.retryAfter ?? 0) * (1 + Math.random() / 2);
  return askedFor + backoff(failures, { first: 40, longest: 5000 });
}

/** Rejects on abort, and ends early when a browser gets its network back. */
async function waitToRetry(signal: AbortSignal, milliseconds: number): Promise<void> {
  const over = new AbortController();
  globalThis.addEventListener?.("online", () => over.abort(), { signal: over.signal });
  await abortable(signal, sleep(milliseconds, over.signal)).finally(() => over.abort());
}

export function isOffline(): boolean {
  return globalThis.navigator?.onLine === false;
}
