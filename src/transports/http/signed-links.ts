import { createHmac, timingSafeEqual } from "node:crypto";
import type { FastifyInstance } from "fastify";
import type { Session } from "../../uploads/index.ts";

/**
 * Signs what a link allows. The upload's own secret is the key, because nodes that authenticate by a JWKS or an
 * app's function share no other. Each kind of link has a `purpose` of its own, so that none works as another.
 */
export function signLink({ secret }: Session, purpose: string): string {
  return createHmac("sha256", secret).update(purpose).digest("base64url");
}

/** Whether `signLink` made this signature, which must have its 43 characters. */
export function isSigned(session: Session, purpose: string, signature: string): boolean {
  return timingSafeEqual(Buffer.from(signature), Buffer.from(signLink(session, purpose)));
}

/**
 * Hides a secret part of a scope's URLs from the request log. The pattern's first group stays, and the rest of
 * each match is hidden. The URL is changed while the logger is made, which is the only step between routing the
 * request and logging its URL.
 */
export function hideFromLog(app: FastifyInstance, secrets: RegExp): void {
  const makeLogger = app.childLoggerFactory;
  app.setChildLoggerFactory(function (logger, bindings, options, request) {
    request.url = request.url?.replace(secrets, "$1hidden");
    return makeLogger.call(this, logger, bindings, options, request);
  });
}
