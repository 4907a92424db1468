import type { ErrorBody, ErrorCode, PartwayError } from "../../protocol/errors.ts";
import { HTTP_STATUS } from "../problem.ts";
import { LOCKED, StatusError } from "../resumable/call.ts";

const PROBLEM_TYPES = "https://iana.org/assignments/http-problem-types#";

/** An error for which the draft defines a problem type. */
class DraftProblem extends StatusError {
  readonly #members: object;

  constructor(status: number, code: ErrorCode, message: string, type: string, members: object = {}) {
    super(status, code, message);
    this.#members = { type: PROBLEM_TYPES + type, ...members };
  }

  /** A problem's JSON is made from this, so the draft's members join the gateway's usual ones. */
  override toJSON(): ErrorBody {
    return { ...super.toJSON(), ...this.#members };
  }
}

export function inconsistentLength(message: string): DraftProblem {
  return new DraftProblem(400, "size_mismatch", message, "inconsistent-upload-length");
}

export function mismatchingOffset(provided: number, expected: number): DraftProblem {
  const message = `Upload-Offset is ${provided}, but ${expected} bytes are stored. Continue from there.`;
  const members = { "expected-offset": expected, "provided-offset": provided };
  return new DraftProblem(409, "wrong_offset", message, "mismatching-upload-offset", members);
}

export function completedUpload(status: number): DraftProblem {
  const message = "The upload has already completed.";
  return new DraftProblem(status, "already_completed", message, "completed-upload");
}

/**
 * The HTTP status of an error. The draft tells clients to give up after a 4xx, so a transient error gets a
 * 5xx, unless it goes to tus-js-client.
 */
export function draftStatus(error: PartwayError, { toTusJs }: { toTusJs: boolean }): number {
  if (error instanceof StatusError) return error.status;
  if (error.code === "cancelled" || error.code === "expired") return 404;
  if (!error.retryable || error.code === "token_expired") return HTTP_STATUS[error.code];
  if (toTusJs) return LOCKED;
  return error.code === "internal" ? 500 : 503;
}
