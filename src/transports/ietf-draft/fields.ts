import type { IncomingHttpHeaders } from "node:http";
import { parseItem } from "structured-headers";
import { malformed } from "../resumable/call.ts";
import { bodyLength, headerText } from "../resumable/headers.ts";
import { inconsistentLength } from "./errors.ts";
import { VERSIONS, type Version } from "./versions.ts";

export const VERSION_FIELD = "Upload-Draft-Interop-Version";
export const APPEND_TYPE = "application/partial-upload";

/** The draft's fields in one request. */
export interface Fields {
  /** Whether the file ends with this request's body. */
  isLast?: boolean;
  offset?: number;
  length?: number;
}

/** The version that a request names. Undefined if that version is not served. */
export function findVersion(headers: IncomingHttpHeaders): Version | undefined {
  const named = asCount(headerText(headers, VERSION_FIELD) ?? "");
  return VERSIONS.find(({ number }) => number === named);
}

export function readFields(headers: IncomingHttpHeaders, version: Version): Fields {
  function read<T>(name: string, parse: (text: string) => T | undefined, expected: string): T | undefined {
    const text = headerText(headers, name);
    if (text === undefined) return undefined;
    const value = parse(text);
    if (value === undefined && !version.ignoresMalformed) throw malformed(`${name} must be ${expected}.`);
    return value;
  }
  const said = read(version.completeField, asBoolean, "?0 or ?1");
  return {
    isLast: said === undefined || version.completeField === "Upload-Complete" ? said : !said,
    offset: read("Upload-Offset", asCount, "a non-negative integer"),
    length: read("Upload-Length", asCount, "a non-negative integer"),
  };
}

/**
 * The file's size, if it is known. Upload-Length gives it, and so does the end of a last request with a
 * Content-Length. Throws unless these agree with each other and with the `recorded` size, and the body fits.
 */
export function agreedSize(
  headers: IncomingHttpHeaders,
  { isLast, offset = 0, length }: Fields,
  recorded: number | null = null,
): number | null {
  const sent = bodyLength(headers);
  const end = offset + (sent ?? 0);
  const claims = [recorded, length, isLast && sent !== undefined ? end : undefined];
  const [size = null, other] = new Set(claims.filter((claim) => typeof claim === "number"));
  if (other !== undefined)
    throw inconsistentLength(`The file's length is given as both ${size} and ${other}.`);
  if (size !== null && end > size) {
    throw inconsistentLength(`These bytes reach to ${end}, but the file's length is ${size}.`);
  }
  return size;
}

function asBoolean(text: string): boolean | undefined {
  const value = itemOf(text);
  return typeof value === "boolean" ? value : undefined;
}

function asCount(text: string): number | undefined {
  const value = itemOf(text);
  // The parser gives the Decimal 1.0 and the Integer 1 as the same number.
  return typeof value === "number" && /^\d+(;|$)/.test(text) ? value : undefined;
}

/** The value of a structured field (RFC 9651) that is one item. Undefined if the text is not one. */
function itemOf(text: string): unknown {
  try {
    return parseItem(text)[0];
  } catch {
    return undefined;
  }
}
