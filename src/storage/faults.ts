import type { Readable } from "node:stream";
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

/**
 * Passes a stream's chunks to `write`. If the stream itself fails, rejects with the stream's error, so that
 * the store is not blamed.
 */
export async function drainInto(
  body: Readable,
  write: (chunks: AsyncIterable<Uint8Array>) => Promise<unknown>,
): Promise<void> {
  let bodyFault: unknown;
  // Listens from now on: the body may fail before the store is ready for its first chunk.
  body.on("error", (error) => {
    bodyFault ??= error;
  });
  async function* chunks(): AsyncGenerator<Uint8Array> {
    try {
      for await (const chunk of body.iterator({ destroyOnReturn: false })) yield chunk;
    } catch (error) {
      bodyFault ??= error;
      throw error;
    }
  }
  try {
    await write(chunks());
  } catch (error) {
    const fault = bodyFault ?? error;
    body.destroy();
    throw fault;
  }
}
