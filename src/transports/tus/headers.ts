import type { IncomingHttpHeaders } from "node:http";
import { BODY_TYPE, malformed } from "./refusal.ts";

export const VERSION = "1.0.0";
export const ALGORITHMS = ["sha1", "sha256", "md5"];

const BASE64 = /^([A-Za-z\d+/]{4})*([A-Za-z\d+/]{2}(==)?|[A-Za-z\d+/]{3}=?)?$/;

export interface Checksum {
  algorithm: string;
  digest: Buffer;
}

/** Node joins a header that came twice with a comma, which no single value passes for. */
export function textOf(headers: IncomingHttpHeaders, name: string): string | undefined {
  return headers[name.toLowerCase()]?.toString();
}

export function countOf(headers: IncomingHttpHeaders, name: string): number | undefined {
  const text = textOf(headers, name);
  if (text === undefined) return undefined;
  if (/^\d+$/.test(text)) return Number(text);
  throw malformed(`${name} must be a non-negative integer, in decimal digits.`);
}

export function hasBodyType(headers: IncomingHttpHeaders): boolean {
  return headers["content-type"]?.replace(/;.*/, "").trim().toLowerCase() === BODY_TYPE;
}

/** The size that a creation declares: null if it is deferred. */
export function sizeOf(headers: IncomingHttpHeaders): number | null {
  const size = countOf(headers, "Upload-Length");
  const deferred = textOf(headers, "Upload-Defer-Length");
  if (deferred !== undefined && deferred !== "1") throw malformed("Upload-Defer-Length must be 1.");
  if ((size === undefined) === (deferred === undefined)) {
    throw malformed("Send either Upload-Length or Upload-Defer-Length, and not both.");
  }
  return size ?? null;
}

export function checksumOf(headers: IncomingHttpHeaders): Checksum | undefined {
  const text = textOf(headers, "Upload-Checksum");
  if (text === undefined) return undefined;
  const [, algorithm = "", encoded = ""] = /^(\S+) (\S+)$/.exec(text) ?? [];
  if (!ALGORITHMS.includes(algorithm)) {
    throw malformed(`Upload-Checksum must be one of ${ALGORITHMS.join(", ")}, a space and a Base64 digest.`);
  }
  if (!BASE64.test(encoded)) throw malformed("Upload-Checksum's digest must be Base64.");
  return { algorithm, digest: Buffer.from(encoded, "base64") };
}

/** The pairs of an Upload-Metadata header, read as UTF-8. */
export function parseMetadata(header: string): Record<string, string> {
  const pairs = new Map<string, string>();
  for (const pair of header === "" ? [] : header.split(",")) {
    const [rawKey = "", value = "", ...rest] = pair.replace(/^ +| +$/g, "").split(" ");
    const key = Buffer.from(rawKey, "latin1").toString();
    if (key === "" || rest.length > 0) {
      throw malformed("Upload-Metadata must be pairs of a key, a space and a value, divided by commas.");
    }
    if (pairs.has(key)) throw malformed(`Upload-Metadata has the key ${JSON.stringify(key)} twice.`);
    if (!BASE64.test(value)) throw malformed(`Upload-Metadata's ${JSON.stringify(key)} must be Base64.`);
    pairs.set(key, Buffer.from(value, "base64").toString());
  }
  return Object.fromEntries(pairs);
}

/** The ids that a final Upload-Concat header names. Only the end of each URL counts: none is ever fetched. */
export function parseFinal(header: string): string[] {
  const urls = /^final; *(\S.*)$/.exec(header)?.[1];
  if (!urls) throw malformed('Upload-Concat must be "partial", or "final;" and URLs divided by spaces.');
  return urls.split(/ +/).map((url) => url.slice(url.lastIndexOf("/") + 1));
}
