import { STATUS_CODES } from "node:http";
import type { FastifyReply, FastifyRequest } from "fastify";
import type { Log } from "../base/log.ts";
import { type ErrorCode, PartwayError } from "../protocol/errors.ts";
import { publicError, uploadField } from "../uploads/index.ts";

/** The HTTP status for each error code. */
export const HTTP_STATUS: Record<ErrorCode, number> = {
  invalid_request: 400,
  unsupported_version: 400,
  unauthorized: 401,
  token_expired: 401,
  forbidden: 403,
  refused: 403,
  infected: 422,
  not_found: 404,
  not_open: 409,
  key_reused: 409,
  // After a 409, clients of tus and the IETF draft would send the file again.
  key_exists: 403,
  wrong_offset: 409,
  window_exceeded: 409,
  chunk_too_large: 413,
  size_mismatch: 400,
  checksum_mismatch: 400,
  file_too_large: 413,
  type_not_allowed: 415,
  too_many_active: 429,
  daily_limit_reached: 429,
  rate_limited: 429,
  busy: 503,
  draining: 503,
  taken_over: 409,
  rewound: 409,
  unavailable: 503,
  cancelled: 410,
  expired: 410,
  already_completed: 409,
  not_completed: 409,
  import_failed: 502,
  file_unreadable: 400,
  client_closed: 400,
  internal: 500,
};

export const PROBLEM_TYPE = "application/problem+json";

/** An error as the text of an RFC 9457 problem that carries our code. */
export function problemBody(error: PartwayError, status: number): string {
  const { message, ...fields } = error.toJSON();
  return JSON.stringify({
    type: "about:blank",
    title: STATUS_CODES[status],
    status,
    detail: message,
    ...fields,
  });
}

/** Answers with a problem. */
export function sendProblem(
  reply: FastifyReply,
  error: PartwayError,
  status = HTTP_STATUS[error.code],
): FastifyReply {
  // A download may have set these before it failed.
  for (const name of ["content-disposition", "content-length", "etag"]) reply.removeHeader(name);
  if (status === 401) reply.header("www-authenticate", "Bearer");
  if (error.retryAfter !== undefined) reply.header("retry-after", Math.ceil(error.retryAfter / 1000));
  return reply.code(status).type(PROBLEM_TYPE).send(problemBody(error, status));
}

/** Answers 405, with the methods that the URL takes. */
export function refuseMethod(reply: FastifyReply, methods: string[]): FastifyReply {
  const allowed = methods.join(", ");
  const error = new PartwayError("invalid_request", `This URL takes only ${allowed}.`);
  return sendProblem(reply.header("allow", allowed), error, 405);
}

/** Answers any error. Fastify's own refusals, such as a body that is not JSON, keep their status. */
export function sendError(reply: FastifyReply, error: unknown, log: Log): FastifyReply {
  const status = error instanceof Error && "statusCode" in error ? Number(error.statusCode) : 500;
  if (status >= 400 && status < 500) {
    const message =
      status === 415
        ? "Send the body as JSON, with Content-Type: application/json."
        : (error as Error).message;
    return sendProblem(reply, new PartwayError("invalid_request", message), status);
  }
  return sendProblem(reply, publicError(error, log, logFields(reply.request)));
}

/** The fields that identify a request in the log. The URL is left out, since it can hold a download link. */
export function logFields({ routeOptions, params }: FastifyRequest): object {
  const { id, "*": rest } = (params ?? {}) as Record<string, unknown>;
  return { route: routeOptions.url, ...uploadField(id ?? rest) };
}
