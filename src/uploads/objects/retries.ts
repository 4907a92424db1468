import { SECOND } from "../../base/durations.ts";
import { backoff, sleep } from "../../base/waiting.ts";
import { hasCode, PartwayError } from "../../protocol/errors.ts";

const BRIEF_ATTEMPTS = 4;
const BRIEF_DELAYS = { first: 100, longest: 400 };
/** A store that took this long to fail is not asked again while a person waits. */
const BRIEF_LIMIT = 5 * SECOND;

/**
 * A store refused a request for a reason that only an operator can remove, such as a missing permission. The
 * upload stays resumable, but repeating the request now would only hold its memory and delay the news.
 */
export class StoreRefusedError extends PartwayError {}

/** Whether a store call that failed may succeed if it is repeated soon. */
export function isTransient(error: unknown): error is PartwayError {
  return hasCode(error, "unavailable") && !(error instanceof StoreRefusedError);
}

/** Repeats a store call for under a second, which is enough for a throttled request or a closed connection. */
export async function retryBriefly<T>(call: () => Promise<T>): Promise<T> {
  const deadline = performance.now() + BRIEF_LIMIT;
  for (let attempt = 1; ; attempt++) {
    try {
      return await call();
    } catch (error) {
      if (!isTransient(error) || attempt === BRIEF_ATTEMPTS || performance.now() > deadline) throw error;
      await sleep(backoff(attempt - 1, BRIEF_DELAYS));
    }
  }
}
