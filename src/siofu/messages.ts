import { z } from "zod";
import { PartwayError } from "../protocol/errors.ts";
import type { FileId, Wrapping } from "../protocol/siofu/wire.ts";
import { parseInput } from "../transports/parse.ts";

const count = z.int().nonnegative();

export function isFileId(id: unknown): id is FileId {
  return Number.isFinite(id) || (typeof id === "string" && id.length <= 128);
}

const START = z.object({
  id: z.custom<FileId>(isFileId),
  // A Blob has no name.
  name: z
    .string()
    .nullish()
    .transform((name) => name || "blob"),
  size: count.nullable().default(null),
  mtime: z.unknown().optional(),
  meta: z.unknown().optional(),
  encoding: z.string().max(16).default("octet"),
  partway: z.unknown().optional(),
});

const PROGRESS = z.object({
  start: count.optional(),
  end: count.optional(),
  content: z.unknown(),
  base64: z.boolean().optional(),
});

const BYTE_ORDER_MARK = Buffer.from("\ufeff");

export type StartMessage = z.output<typeof START>;

export interface DecodedChunk {
  /** Absent if the sender did not say. */
  offset?: number;
  bytes: Uint8Array;
}

/** Validates socketio-file-upload's `start` message, which announces a file. */
export function parseStart(input: unknown): StartMessage {
  return parseInput(START, input, "start message");
}

/** Validates a `progress` message and decodes its bytes from binary, Base64, octets or text. */
export function parseChunk(input: unknown): DecodedChunk {
  const { start, end, content, base64 } = parseInput(PROGRESS, input, "progress message");
  const length = start === undefined || end === undefined ? undefined : end - start;
  if (typeof content === "string" && !base64) return { offset: start, bytes: fromText(content, length) };
  const bytes = typeof content === "string" ? Buffer.from(content, "base64") : fromOctets(content);
  if (length === undefined || length === bytes.length) return { offset: start, bytes };
  throw new PartwayError("size_mismatch", `A chunk that should hold ${length} bytes holds ${bytes.length}.`);
}

/**
 * Restores the bytes of a chunk that the browser read as text. A wrong length shows that decoding damaged it.
 */
function fromText(text: string, length: number | undefined): Uint8Array {
  const bytes = Buffer.from(text);
  if (length === undefined || length === bytes.length) return bytes;
  // The browser drops a byte-order mark from the start of a chunk, and that loss can be repaired.
  if (length === bytes.length + BYTE_ORDER_MARK.length) return Buffer.concat([BYTE_ORDER_MARK, bytes]);
  throw new PartwayError(
    "size_mismatch",
    "useText has damaged the file: a chunk's edge split a character, or the file is not UTF-8. Turn useText off.",
  );
}

function fromOctets(content: unknown): Uint8Array {
  if (content instanceof Uint8Array) return content;
  if (content instanceof ArrayBuffer) return new Uint8Array(content);
  // Socket.IO 2 sends a typed array as JSON: {"0": 137, "1": 80}.
  const octets = typeof content === "object" && content !== null ? Object.values(content) : [undefined];
  if (octets.every((octet) => typeof octet === "number" && octet === (octet & 0xff)))
    return Buffer.from(octets);
  throw new PartwayError("invalid_request", "A chunk's content must be binary data, base64, octets or text.");
}

const keys = z.strictObject({ action: z.string().optional(), message: z.string().optional() }).optional();

const WRAPPING = z.strictObject({
  wrapKey: keys,
  unwrapKey: keys,
  additionalData: z.looseObject({}).optional(),
});

/** Reads socketio-file-upload's `wrapData` option from a value or its JSON text. Undefined if it is invalid. */
export function readWrapping(input: unknown): Wrapping | undefined {
  try {
    const value: unknown = typeof input === "string" ? JSON.parse(input) : input;
    return value === true ? {} : WRAPPING.parse(value);
  } catch {
    return undefined;
  }
}
