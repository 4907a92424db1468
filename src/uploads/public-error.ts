import type { Log } from "../base/log.ts";
import { PartwayError } from "../protocol/errors.ts";

/** Turns any error into one that a client may see, and logs the details that a client must not see. */
export function publicError(error: unknown, log: Log, fields: object = {}): PartwayError {
  if (error instanceof PartwayError) {
    if (error.cause) log.warn({ ...fields, err: error.cause }, error.message);
    return error;
  }
  log.error({ ...fields, err: error }, "unexpected error");
  return new PartwayError("internal", "The gateway met an unexpected error; its log has the details.");
}
