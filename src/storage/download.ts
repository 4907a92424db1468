import { Readable } from "node:stream";
import {
  type ByteRange,
  type Label,
  MissingError,
  type ObjectInfo,
  type ObjectStream,
  retryBriefly,
} from "../uploads/index.ts";
import { storageRefused, storageUnavailable } from "./faults.ts";

/** Sends a GET for one object, or for a range of it. The headers' names are in lower case. */
type Get = (range?: ByteRange) => Promise<{ headers: Record<string, string>; body: Readable; label?: Label }>;

/** How often in a row a download may break off without a new byte. */
const MOST_FRUITLESS_BREAKS = 2;

/**
 * Streams an object or a range of it. If the store breaks off or stalls, the rest is asked for, provided that
 * the object is still the same one; otherwise the stream fails with `unavailable`. Time spent waiting for a
 * slow reader does not count as a stall.
 */
export async function download(
  get: Get,
  range: ByteRange | undefined,
  idleTimeout: number,
): Promise<ObjectStream> {
  const { headers, body, label } = await get(range);
  if (range && !isRange(headers, range)) {
    body.on("error", () => {}).destroy();
    throw storageRefused(new Error("The store, or a proxy in front of it, did not honour a Range header."));
  }
  const start = range?.start ?? 0;
  const rest = { start, end: start + Number(headers["content-length"]) };
  let source = body;
  let stall: NodeJS.Timeout | undefined;
  let fruitlessBreaks = 0;
  /** Whether the reader waits for bytes. */
  let wanted = false;
  /** A break is mended only when bytes are wanted, since stores close the connections of idle readers. */
  let unmendedBreak: Error | undefined;

  const stream = new Readable({
    read: pull,
    destroy(error, done) {
      clearTimeout(stall);
      source.destroy();
      done(error);
    },
  });
  follow(body);
  // A fault before the caller starts to read must wait for it, not end the process.
  stream.on("error", () => {});
  const modifiedAt = Date.parse(headers["last-modified"] ?? "") || undefined;
  return Object.assign(stream, { label, modifiedAt, etag: headers.etag });

  function pull(): void {
    wanted = true;
    clearTimeout(stall);
    if (unmendedBreak) resume(unmendedBreak).catch((error) => stream.destroy(storageUnavailable(error)));
    if (source.destroyed) return;
    stall = setTimeout(() => source.destroy(new Error("The store stopped sending.")), idleTimeout);
    source.resume();
  }

  function follow(response: Readable): void {
    source = response
      .pause()
      .on("data", (chunk: Buffer) => {
        // Node may still emit what a broken response had buffered, and those bytes are being asked for again.
        if (response.destroyed) return;
        clearTimeout(stall);
        wanted = false;
        fruitlessBreaks = 0;
        rest.start += chunk.length;
        if (!stream.push(chunk)) response.pause();
      })
      .on("end", () => {
        clearTimeout(stall);
        stream.push(null);
      })
      .on("error", () => {})
      .once("error", (fault) => {
        unmendedBreak = fault;
        if (wanted) pull();
      });
    if (stream.destroyed) response.destroy();
    else if (wanted) pull();
  }

  async function resume(fault: Error): Promise<void> {
    unmendedBreak = undefined;
    const { etag } = headers;
    if (stream.destroyed) return;
    if (rest.start === rest.end) return void stream.push(null);
    if (!etag || Number.isNaN(rest.end) || ++fruitlessBreaks > MOST_FRUITLESS_BREAKS) throw fault;
    const next = await retryBriefly(() => get(rest));
    if (next.headers.etag === etag && isRange(next.headers, rest)) return follow(next.body);
    next.body.destroy();
    throw new Error("The store broke off a read, and did not send the rest of the same object.", {
      cause: fault,
    });
  }
}

/** Whether an answer holds just this range, as far as the object reaches. With no Content-Range, it is the whole. */
function isRange(headers: Record<string, string>, { start, end }: ByteRange): boolean {
  const sent = headers["content-range"];
  if (sent === undefined) return start === 0 && Number(headers["content-length"]) <= end;
  const size = Number(sent.split("/")[1]) || Infinity;
  return sent.startsWith(`bytes ${start}-${Math.min(end, size) - 1}/`);
}

/** The stream of an empty range, which HTTP cannot ask for. */
export function emptyDownload(object: ObjectInfo | undefined): ObjectStream {
  if (!object) throw new MissingError("The store has no such object.");
  const { label, modifiedAt, etag } = object;
  return Object.assign(Readable.from([], { objectMode: false }), { label, modifiedAt, etag });
}
