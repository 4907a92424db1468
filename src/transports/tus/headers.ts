import type { IncomingHttpHeaders } from "node:http";
import type { FastifyReply } from "fastify";
import type { PartwayError } from "../../protocol/errors.ts";
import type { Session } from "../../uploads/index.ts";
import { pathOf } from "../http/route-table.ts";
import { malformed, unsupportedBody } from "../resumable/call.ts";
import { BASE64, BODY_TYPE, headerNumber, headerText } from "../resumable/headers.ts";
import type { BodyChecksum } from "../resumable/receive.ts";

export const TUS_VERSION = "1.0.0";
export const CHECKSUM_ALGORITHMS = ["sha1", "sha256", "md5"];

const MAX_PARTIALS = 1000;
const MAX_PARTIAL_URL_LENGTH = 2048;

/** The size that a POST declares, or null if it is deferred. */
export function declaredSize(headers: IncomingHttpHeaders): number | null {
  const size = headerNumber(headers, "Upload-Length");
  const deferred = headerText(headers, "Upload-Defer-Length");
  // Creation: any other value of Upload-Defer-Length gets 400.
  if (deferred !== undefined && deferred !== "1") throw malformed("Upload-Defer-Length must be 1.");
  // Creation: a POST has one of the two headers.
  if ((size === undefined) === (deferred === undefined)) {
    throw malformed("Send either Upload-Length or Upload-Defer-Length, and not both.");
  }
  return size ?? null;
}

/** Reads Upload-Checksum. Checksum: it is an algorithm, a space and Base64; an unknown algorithm gets 400. */
export function parseChecksum(headers: IncomingHttpHeaders): BodyChecksum | undefined {
  const text = headerText(headers, "Upload-Checksum");
  if (text === undefined) return undefined;
  const [, algorithm = "", encoded = ""] = /^(\S+) (\S+)$/.exec(text) ?? [];
  if (!CHECKSUM_ALGORITHMS.includes(algorithm)) {
    throw malformed(
      `Upload-Checksum must be one of ${CHECKSUM_ALGORITHMS.join(", ")}, a space and a Base64 digest.`,
    );
  }
  if (!BASE64.test(encoded)) throw malformed("Upload-Checksum's digest must be Base64.");
  return { algorithm, digest: Buffer.from(encoded, "base64") };
}

/**
 * The upload ids in a final Upload-Concat header. Concatenation: "final;" and then URLs divided by spaces.
 * Only the last segment of each URL is used, and no URL is fetched.
 */
export function parseFinalConcat(header: string): string[] {
  const urls = /^final; {0,8}(\S.*)$/.exec(header)?.[1]?.split(/ +/);
  if (!urls) throw malformed('Upload-Concat must be "partial", or "final;" and URLs divided by spaces.');
  if (urls.length > MAX_PARTIALS) {
    throw malformed(
      `Upload-Concat names ${urls.length} partials, and the limit is ${MAX_PARTIALS}. Use fewer, larger ones.`,
    );
  }
  if (urls.some((url) => url.length > MAX_PARTIAL_URL_LENGTH)) {
    throw malformed(`A URL in Upload-Concat is over ${MAX_PARTIAL_URL_LENGTH} bytes.`);
  }
  return urls.map((url) => pathOf(url).split("/").findLast(Boolean) ?? "");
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

export function wrongBodyType(): PartwayError {
  return unsupportedBody(`Send a file's bytes with Content-Type: ${BODY_TYPE}.`);
}
