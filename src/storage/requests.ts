import { MINUTE, SECOND } from "../base/durations.ts";
import { MiB } from "../base/sizes.ts";
import { ignoreMissing } from "../uploads/index.ts";

/** How long no byte may move before a request to a remote store is given up. */
export const IDLE_TIMEOUT = 30 * SECOND;
/**
 * The idle timeout for requests that the store may work on silently for minutes: completing an upload, and
 * copies.
 */
export const LONG_IDLE_TIMEOUT = 15 * MINUTE;
/**
 * The limit on concurrent requests other than parts. Each request costs more memory than a small object does,
 * and parts would queue behind thousands of them.
 */
export const SMALL_REQUESTS_AT_ONCE = 128;
export const STREAM_PART_SIZE = 8 * MiB;
const DELETES_AT_ONCE = 16;

type Attempt = <T>(
  request: (options: { abortSignal: AbortSignal }) => Promise<T>,
  signal?: AbortSignal,
) => Promise<T>;

/** Gives a function that makes one request, and rejects with the error that `translate` makes of a fault. */
export function attempting(translate: (fault: unknown) => Error): Attempt {
  return async (request, signal) => {
    signal?.throwIfAborted();
    const own = new AbortController();
    const abort = (): void => own.abort();
    signal?.addEventListener("abort", abort);
    try {
      return await request({ abortSignal: own.signal });
    } catch (error) {
      // The request is aborted because a store can refuse before it has read the body, and the unsent body
      // would hold its connection and its memory.
      abort();
      throw signal?.aborted ? signal.reason : translate(error);
    } finally {
      signal?.removeEventListener("abort", abort);
    }
  };
}

/** Deletes keys a few at a time. A missing key counts as deleted. */
export async function deleteInBatches(
  keys: readonly string[],
  deleteOne: (key: string) => Promise<unknown>,
): Promise<void> {
  for (let start = 0; start < keys.length; start += DELETES_AT_ONCE) {
    const batch = keys.slice(start, start + DELETES_AT_ONCE);
    await Promise.all(batch.map((key) => deleteOne(key).catch(ignoreMissing)));
  }
}

interface ProbeRequests {
  /** Lists `PROBE_PREFIX`, and rejects with what the operator should fix. */
  list(): Promise<void>;
  /** Asks for `PROBE_KEY`. */
  read(): Promise<unknown>;
  /** Whether the read's error is the store's own word that the key is missing from a bucket that exists. */
  isMissingKey(error: unknown): boolean;
}

/**
 * Makes the check of a remote store. A listing proves the most, but is billed at over twelve times the price
 * of a read. So once a listing has worked, checks read instead, until a read gets an unexpected answer.
 */
export function storeProbe({ list, read, isMissingKey }: ProbeRequests): () => Promise<void> {
  let listed = false;
  return async () => {
    if (listed && (await read().then(() => false, isMissingKey))) return;
    listed = false;
    await list();
    listed = true;
  };
}
