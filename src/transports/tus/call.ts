import type { IncomingMessage } from "node:http";
import type { FastifyReply } from "fastify";
import { bearerToken } from "../../access/authenticate.ts";
import type { Caller, Session } from "../../uploads/index.ts";
import { draining, endingError } from "../../uploads/index.ts";
import type { Services } from "../services.ts";
import { TusError } from "./errors.ts";

/**
 * One authenticated tus request, as a handler gets it. The handler sets headers and resolves to the status.
 */
export interface TusCall extends Services {
  caller: Caller;
  request: IncomingMessage;
  reply: FastifyReply;
}

/** Makes the checks that all methods share. A caller who is already known needs no token. */
export async function beginCall(
  { uploads, admission, gate, log }: Services,
  reply: FastifyReply,
  method: string,
  known?: Caller,
): Promise<TusCall> {
  const request = reply.request.raw;
  if (uploads.draining) throw draining();
  const caller = known ?? (await gate.identify(request, bearerToken(request)));
  // A POST is counted as a new upload.
  if (method !== "POST") gate.countRequest(caller, request);
  // Switch off an app's socket timeout, which would also count time spent on backpressure or publishing.
  request.socket.setTimeout?.(0);
  return { uploads, admission, gate, log, caller, request, reply };
}

/** Throws if the upload was cancelled, failed or expired (tus Expiration and Termination: 404 or 410). */
export function assertNotGone(session: Session, status = 410): void {
  if (["uploading", "finishing", "completed"].includes(session.state)) return;
  const { code, message } = endingError(session);
  throw new TusError(status, code, message);
}

/** Sets Upload-Expires, which tus Expiration requires while an upload can expire. A completed file cannot. */
export function setExpiryHeader(reply: FastifyReply, { state, partial, expiresAt }: Session): void {
  if (state === "completed" && !partial) reply.removeHeader("upload-expires");
  else reply.header("upload-expires", new Date(expiresAt).toUTCString());
}

/** Sets Upload-Offset and Upload-Expires. */
export function setOffsetHeaders(reply: FastifyReply, session: Session): void {
  reply.header("upload-offset", session.offset);
  setExpiryHeader(reply, session);
}

/**
 * Whether every byte is stored. Clients take such an offset for success, so it must not be reported before
 * the file has been published.
 */
export function hasAllBytes({ offset, size }: Session): boolean {
  return offset === size;
}
