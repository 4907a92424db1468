import { type ErrorCode, PartwayError } from "../../protocol/errors.ts";
import { STATUS } from "../problem.ts";

/** An error for which tus prescribes a status of its own. */
export class Refusal extends PartwayError {
  readonly status: number;

  constructor(status: number, code: ErrorCode, message: string) {
    super(code, message, { retryable: false });
    this.status = status;
  }
}

export const BODY_TYPE = "application/offset+octet-stream";

const LOCKED = 423;
const PASSING: readonly ErrorCode[] = ["busy", "draining", "unavailable", "taken_over", "not_open"];

/** tus-js-client starts the file again if a HEAD gets any error but 423, so that is what passing trouble gets. */
export function statusOf(error: PartwayError, method: string): number {
  if (error instanceof Refusal) return error.status;
  if (error.code === "size_mismatch") return 413;
  const passes = method === "HEAD" ? error.retryable : PASSING.includes(error.code);
  return passes && error.code !== "token_expired" ? LOCKED : STATUS[error.code];
}

export function malformed(message: string): PartwayError {
  return new PartwayError("invalid_request", message);
}

export function wrongBodyType(): Refusal {
  return new Refusal(415, "invalid_request", `Send a file's bytes with Content-Type: ${BODY_TYPE}.`);
}
