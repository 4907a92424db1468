import { PartwayError } from "../protocol/errors.ts";
import { isUploadId } from "./ids.ts";

/** The part of pino's interface that Partway uses. */
export type Log = Record<"debug" | "info" | "warn" | "error", (fields: object, message: string) => void>;

export const silentLog: Log = { debug() {}, info() {}, warn() {}, error() {} };

/** The log field for the upload that a request names, if it names one. */
export function uploadField(id: unknown): { upload?: string } {
  return typeof id === "string" && isUploadId(id) ? { upload: id } : {};
}

/** The error as a client may see it. What it must not see goes to the log. */
export function publicError(error: unknown, log: Log, fields: object = {}): PartwayError {
  if (error instanceof PartwayError) {
    if (error.cause) log.warn({ ...fields, err: error.cause }, error.message);
    return error;
  }
  log.error({ ...fields, err: error }, "unexpected error");
  return new PartwayError("internal", "The gateway met an unexpected error; its log has the details.");
}
