import { PartwayError } from "../protocol/errors.ts";
import { StoreRefusedError } from "../uploads/index.ts";

const MESSAGE = "The file store is unavailable. Try again shortly.";

/**
 * The retryable error for any fault of the object store. The cause may name buckets, hosts and paths, so it
 * stays out of the message.
 */
export function storageUnavailable(cause: unknown): PartwayError {
  return new PartwayError("unavailable", MESSAGE, { cause });
}

/** The same error to a client, for a request that the gateway need not repeat. */
export function storageRefused(cause: unknown): PartwayError {
  return new StoreRefusedError("unavailable", MESSAGE, { cause });
}
