import type { IncomingHttpHeaders } from "node:http";
import { isMediaType } from "../../file-types/judge.ts";
import type { UploadRequest } from "../../uploads/index.ts";
import { malformed } from "./call.ts";

/** The Content-Type that tus requires for a file's bytes. */
export const BODY_TYPE = "application/offset+octet-stream";

const MAX_METADATA_LENGTH = 16_384;

export const BASE64 = /^([A-Za-z\d+/]{4})*([A-Za-z\d+/]{2}(==)?|[A-Za-z\d+/]{3}=?)?$/;

/** A header's text. Node joins a repeated header with commas, so it fails the checks for a single value. */
export function headerText(headers: IncomingHttpHeaders, name: string): string | undefined {
  return headers[name.toLowerCase()]?.toString();
}

/** A header's number, which must be a non-negative integer. */
export function headerNumber(headers: IncomingHttpHeaders, name: string): number | undefined {
  const text = headerText(headers, name);
  if (text === undefined) return undefined;
  if (/^\d+$/.test(text)) return Number(text);
  throw malformed(`${name} must be a non-negative integer, in decimal digits.`);
}

/** The body's length as Content-Length gives it. Undefined for a chunked body. */
export function bodyLength(headers: IncomingHttpHeaders): number | undefined {
  return headerNumber(headers, "Content-Length");
}

/** The request's Content-Type in lower case, without its parameters. */
export function mediaType(headers: IncomingHttpHeaders): string | undefined {
  return headers["content-type"]?.replace(/;.*/, "").trim().toLowerCase();
}

/**
 * Reads a file's name and type from Upload-Metadata. tus clients send `filename` and `filetype`, and Uppy sends
 * `name` and `type`. The specification defines none of these keys.
 */
export function describeByMetadata(
  headers: IncomingHttpHeaders,
): Pick<UploadRequest, "name" | "type" | "meta"> {
  const meta = parseMetadata(headerText(headers, "Upload-Metadata") ?? "");
  const type = [meta.filetype, meta.type].find((each) => each && isMediaType(each));
  return { name: meta.filename || meta.name || "file", type, meta };
}

/**
 * Reads Upload-Metadata as UTF-8. In tus, pairs are divided by commas, keys are unique and not empty, and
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
