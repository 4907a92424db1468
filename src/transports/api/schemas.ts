import { z } from "zod";
import { ERROR_CODES } from "../../protocol/errors.ts";
import { type Erasure, UPLOAD_STATES, type Upload } from "../../protocol/upload.ts";

export const idParams = z.object({ id: z.string() });

/** The router calls the rest of a path `*`. */
export const keyParams = z.preprocess(
  (params: { "*"?: string }) => ({ key: params["*"] }),
  z.object({ key: z.string().describe("The object's key, with each segment percent-encoded.") }),
);

/** A query parameter that is switched on by its name alone, as in `&download`. */
export const flag = z
  .enum(["", "true", "1", "false", "0"])
  .optional()
  .transform((text = "false") => ["", "true", "1"].includes(text));

const time = z.string().meta({ format: "date-time" });
const count = z.number().nonnegative().meta({ type: "integer" });

/** An upload as the HTTP API returns it. */
export const uploadSchema = z
  .object({
    id: z.string(),
    state: z.enum(UPLOAD_STATES),
    owner: z.string(),
    name: z.string().describe("As the client gave it. Treat it as untrusted text."),
    type: z.string(),
    size: count.nullable().describe("Null while the length is unknown."),
    offset: count.describe("How many bytes are stored."),
    key: z.string().describe("The object's key."),
    store: z.string().optional().describe("The name of the object's store, if it has one."),
    crc32: z.string().describe("CRC-32 of the stored bytes, as eight hex digits."),
    meta: z.record(z.string(), z.unknown()),
    createdAt: time,
    updatedAt: time,
    expiresAt: time.describe("When an idle upload expires, or the record of an ended one is dropped."),
    error: z.object({ code: z.enum(ERROR_CODES), message: z.string() }).optional(),
    result: z.unknown().optional().describe("What the finish hook answered."),
    confirmBy: time.optional().describe("When the file will be deleted, unless the backend confirms it."),
    thumbnail: z.object({ key: z.string(), type: z.string(), width: count, height: count }).optional(),
    media: z.object({ width: count, height: count, duration: z.number().optional() }).optional(),
    sha256: z.string().optional(),
  } satisfies Record<keyof Upload, z.ZodType>)
  .describe("An upload");

export const erasureSchema = z
  .object({
    id: z.string(),
    state: z.enum(["running", "completed", "failed"]),
    deleted: count.describe("Files that were deleted."),
    cancelled: count.describe("Uploads under way that were ended."),
    skipped: count.describe("Objects that were left because they are not Partway's."),
    versionsKept: count.describe("Old versions that the store still has."),
  } satisfies Record<keyof Erasure, z.ZodType>)
  .describe("An erasure's receipt");

/** An error as the HTTP API returns it: an RFC 9457 problem with Partway's error code. */
export const problemSchema = z.object({
  type: z.string(),
  title: z.string(),
  status: count,
  detail: z.string().describe("The cause and the remedy."),
  code: z.enum(ERROR_CODES),
  retryable: z.boolean(),
  retryAfter: count.optional().describe("In milliseconds."),
});

export const pageLimit = z.coerce.number().int().min(1).max(1000).default(100);
