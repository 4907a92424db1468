import { createHash } from "node:crypto";
import { Readable } from "node:stream";
import type { FastifyReply, FastifyRequest } from "fastify";
import parseRange from "range-parser";
import { DAY, HOUR, SECOND } from "../../base/durations.ts";
import { PartwayError } from "../../protocol/errors.ts";
import type { ByteRange, PresignOptions } from "../../uploads/index.ts";
import { sendProblem } from "../problem.ts";
import { type Offer, presentation } from "./file-headers.ts";

/** S3 and Azure sign for at most a week, and Azure's signing key has to outlast the URL. */
const LONGEST_REDIRECT = 7 * DAY - HOUR;

export interface Content {
  size: number;
  /** How the stored bytes are compressed, such as `gzip`. The client undoes it. */
  encoding?: string;
  read(range?: ByteRange): Promise<Readable>;
}

export interface Download extends Offer {
  etag: string;
  cacheControl: string;
  /** It is not called if the client's copy is still good. */
  open(): Promise<Content>;
  /** Present if the client asked for the store's own URL and may have it until this time. */
  redirect?: { until: number; presign(options: PresignOptions): Promise<string | undefined> };
}

/**
 * Answers a GET or HEAD with a file: whole, as a range, as "not modified" or by a redirect. Every route that
 * sends stored bytes does it here, so that none can serve them with unsafe headers.
 */
export async function sendDownload(
  request: FastifyRequest,
  reply: FastifyReply,
  download: Download,
): Promise<FastifyReply> {
  const { etag, cacheControl, open, redirect } = download;
  const { type, disposition, headers } = presentation(download);
  reply.headers({ ...headers, "accept-ranges": "bytes" });
  if (redirect && storeCanAnswer(request, etag)) {
    // A player keeps the store's URL and seeks with it, so it has to last as long as the link.
    const seconds = Math.max(1, secondsUntil(redirect.until, LONGEST_REDIRECT));
    // A max-age would count from whenever that URL is fetched, and so run past the link's expiry.
    const revalidated = cacheControl.replace(/max-age=\d+/, "no-cache");
    const url = await redirect.presign({
      type,
      disposition,
      cacheControl: revalidated,
      seconds,
      fullTerm: true,
    });
    if (url) return reply.redirect(url);
  }

  const { "if-match": ifMatch = "*", "if-none-match": ifNoneMatch = "" } = request.headers;
  if (!listsAny(ifMatch, [etag, "*"])) {
    const error = new PartwayError("invalid_request", "The file is not the one that If-Match names.");
    return sendProblem(reply, error, 412);
  }
  // Only a success carries the file's Cache-Control, so that no cache keeps an error.
  const cacheable = { etag, "cache-control": cacheControl };
  if (listsAny(ifNoneMatch, [etag, `W/${etag}`, "*"])) return reply.code(304).headers(cacheable).send();
  const { size, encoding, read } = await open();
  const range = wantedRange(request, size, etag);
  if (range === "unsatisfiable") {
    const error = new PartwayError("invalid_request", `The range lies outside the file's ${size} bytes.`);
    return sendProblem(reply.header("content-range", `bytes */${size}`), error, 416);
  }

  const body = request.method === "HEAD" ? Readable.from([]) : await read(range);
  // A body that fails before its first byte is still answered with an error.
  body.once("error", () => void reply.header("cache-control", "no-store").removeHeader("content-encoding"));
  if (range) reply.code(206).header("content-range", `bytes ${range.start}-${range.end - 1}/${size}`);
  const length = range ? range.end - range.start : size;
  return reply
    .headers({
      ...cacheable,
      "content-type": type,
      "content-disposition": disposition,
      "content-length": length,
      ...(encoding && { "content-encoding": encoding }),
    })
    .send(body);
}

/** An ETag for whatever `identity` sets apart, which gives none of it away. */
export function etagOf(identity: string | Buffer): string {
  return `"${createHash("sha256").update(identity).digest("hex").slice(0, 32)}"`;
}

export function inMemory(bytes: Buffer): Content {
  return {
    size: bytes.length,
    read: async (range) => Readable.from([bytes.subarray(range?.start, range?.end)]),
  };
}

export function secondsUntil(time: number, longest: number): number {
  return Math.max(0, Math.floor(Math.min(time - Date.now(), longest) / SECOND));
}

/**
 * Whether the store would answer as the gateway does. Its URL is signed for GET alone, it may allow no other
 * origin, S3 ignores If-Range, and it has an ETag of its own. Any tag but the gateway's is the store's to judge,
 * since a client may have learnt it through an earlier redirect.
 */
function storeCanAnswer({ method, headers }: FastifyRequest, etag: string): boolean {
  const tags = `${headers["if-match"]} ${headers["if-none-match"]}`;
  return method === "GET" && !headers.origin && !headers["if-range"] && !tags.includes(etag);
}

function listsAny(header: string, tags: string[]): boolean {
  return header.split(",").some((tag) => tags.includes(tag.trim()));
}

/**
 * The byte range that a request asks for, or undefined for the whole file. A Range header that is malformed
 * or names several ranges is ignored, as HTTP allows.
 */
function wantedRange(
  request: FastifyRequest,
  size: number,
  etag: string,
): ByteRange | "unsatisfiable" | undefined {
  const { range, "if-range": ifRange = etag } = request.headers;
  if (!range || !/^bytes=/i.test(range) || ifRange !== etag) return undefined;
  // The parser refuses a suffix longer than the file, which HTTP takes to mean all of it.
  const suffix = Number(/^bytes=-(\d+)$/i.exec(range)?.[1]);
  const ranges = parseRange(size, suffix > size ? "bytes=0-" : range, { combine: true });
  if (ranges === -1) return "unsatisfiable";
  const [only, another] = ranges === -2 ? [] : ranges;
  return only && !another ? { start: only.start, end: only.end + 1 } : undefined;
}
