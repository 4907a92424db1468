import type { IncomingHttpHeaders } from "node:http";
import { pathOf } from "../http/route-table.ts";
import { BODY_TYPE, malformed } from "./errors.ts";

export const TUS_VERSION = "1.0.0";
export const CHECKSUM_ALGORITHMS = ["sha1", "sha256", "md5"];

const MAX_METADATA_LENGTH = 16_384;
const MAX_PARTIALS = 1000;
const MAX_PARTIAL_URL_LENGTH = 2048;

const BASE64 = /^([A-Za-z\d+/]{4})*([A-Za-z\d+/]{2}(==)?|[A-Za-z\d+/]{3}=?)?$/;

export interface BodyChecksum {
  algorithm: string;
  digest: Buffer;
}

/** A header's text. Node joins a repeated header with commas, so it fails the checks for a single value. */
export function headerText(headers: IncomingHttpHeaders, name: string): string | undefined {
  return headers[name.toLowerCase()]?.toString();
}

/** A header's number. Core: Upload-Offset and Upload-Length are non-negative integers. */
export function headerNumber(headers: IncomingHttpHeaders, name: string): number | undefined {
  const text = headerText(headers, name);
  if (text === undefined) return undefined;
  if (/^\d+$/.test(text)) return Number(text);
  throw malformed(`${name} must be a non-negative integer, in decimal digits.`);
}

/** Whether the body has the Content-Type that tus requires for a file's bytes. */
export function hasBodyType(headers: IncomingHttpHeaders): boolean {
  return mediaType(headers) === BODY_TYPE;
}

/** The request's Content-Type in lower case, without its parameters. */
export function mediaType(headers: IncomingHttpHeaders): string | undefined {
  return headers["content-type"]?.replace(/;.*/, "").trim().toLowerCase();
}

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
 * Reads Upload-Metadata as UTF-8. Creation: pairs are divided by commas, keys are unique and not empty, and
 * values are Base64 and may be absent.
 */
export function parseMetadata(header: string): Record<string, string> {
  if (header.length > MAX_METADATA_LENGTH) {
    throw malformed(`Upload-Metadata is over ${MAX_METADATA_LENGTH} bytes. Send less of it.`);
  }
  const pairs = new Map<string, string>();
  for (const pair of header === "" ? [] : header.split(",")) {
    const [rawKey = "", value = "", ...rest] = pair.replace(/^ +|(?<! ) +$/g, "").split(" ");
    const key = metadataKey(rawKey);
    if (key === "" || rest.length > 0) {
      throw malformed("Upload-Metadata must be pairs of a key, a space and a value, divided by commas.");
    }
    if (pairs.has(key)) throw malformed(`Upload-Metadata has the key ${JSON.stringify(key)} twice.`);
    if (!BASE64.test(value)) throw malformed(`Upload-Metadata's ${JSON.stringify(key)} must be Base64.`);
    pairs.set(key, Buffer.from(value, "base64").toString());
  }
  return Object.fromEntries(pairs);
}

/** Decodes a key of Upload-Metadata as UTF-8. Node reads headers as Latin-1. */
export function metadataKey(raw: string): string {
  return Buffer.from(raw, "latin1").toString();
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
