import { hasCode } from "../../protocol/errors.ts";
import type { FencedSession } from "./fenced-session.ts";

/**
 * Renews a finish's lease while `work` runs, which can take minutes, so that no sweeper takes the finish
 * over. The signal aborts if another writer takes the upload all the same, or this writer is abandoned.
 */
export async function underLease<T>(
  fenced: FencedSession,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const lost = new AbortController();
  const onAbandon = (): void => lost.abort(fenced.signal.reason);
  const renew = (): void => {
    fenced.commit({}).catch((error) => hasCode(error, "taken_over") && lost.abort(error));
  };
  const renewal = setInterval(renew, fenced.context.policy.lease / 3);
  fenced.signal.addEventListener("abort", onAbandon);
  try {
    return await work(lost.signal);
  } finally {
    clearInterval(renewal);
    fenced.signal.removeEventListener("abort", onAbandon);
  }
}
