import type { IncomingMessage } from "node:http";
import type { FastifyReply } from "fastify";
import { bearerToken } from "../../access/authenticate.ts";
import { type ErrorCode, PartwayError } from "../../protocol/errors.ts";
import { type Caller, draining, endingError, type Session } from "../../uploads/index.ts";
import { pathOf } from "../http/route-table.ts";
import type { Services } from "../services.ts";

/** One authenticated request to /files, as a handler gets it. */
export interface Call extends Services {
  caller: Caller;
  request: IncomingMessage;
  reply: FastifyReply;
}

/** An error for which the protocol prescribes a status of its own. */
export class StatusError extends PartwayError {
  readonly status: number;

  constructor(status: number, code: ErrorCode, message: string) {
    super(code, message, { retryable: false });
    this.status = status;
  }
}

/** The status of a transient error for tus-js-client, which starts the file again if a HEAD fails with any other. */
export const LOCKED = 423;

export function malformed(message: string): PartwayError {
  return new PartwayError("invalid_request", message);
}

export function unsupportedBody(message: string): PartwayError {
  return new StatusError(415, "invalid_request", message);
}

/** Makes the checks that all methods share. A caller who is already known needs no token. */
export async function beginCall(
  { uploads, admission, gate, log }: Services,
  reply: FastifyReply,
  method: string,
  known?: Caller,
): Promise<Call> {
  const request = reply.request.raw;
  if (uploads.draining) throw draining();
  const caller = known ?? (await gate.identify(request, bearerToken(request)));
  // A POST is counted as a new upload.
  if (method !== "POST") gate.countRequest(caller, request);
  // Switch off an app's socket timeout, which would also count time spent on backpressure or publishing.
  request.socket.setTimeout?.(0);
  return { uploads, admission, gate, log, caller, request, reply };
}

/** Throws with this status if the upload was cancelled, failed or expired. */
export function assertNotGone(session: Session, status: 404 | 410): void {
  if (["uploading", "finishing", "completed"].includes(session.state)) return;
  const { code, message } = endingError(session);
  throw new StatusError(status, code, message);
}

/** The URL that the client posted to, as it was before any proxy rewrote it. */
export function baseUrl({ request, reply, gate: { proxies } }: Call): string {
  const origin = proxies.publicOrigin(request);
  if (!origin) throw malformed("The Host header names no valid host, so the upload could have no URL.");
  const { pathname } = new URL(pathOf(reply.request.originalUrl).replace(/\/+/g, "/"), origin);
  return origin + proxies.strippedPrefix(request) + pathname.replace(/(?<!\/)\/+$/, "");
}
