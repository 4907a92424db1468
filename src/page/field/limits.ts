import { formatSize, parseSize } from "../../base/sizes.ts";
import { acceptedKinds, accepts, PartwayError } from "../../client/index.ts";
import type { Phrase } from "../texts/translator.ts";

/** What a field checks before it sends a byte. They are a courtesy to the user: only a token's grant binds. */
export interface Limits {
  /** Media types and extensions, as on a file input: `image/*,.pdf`. */
  accept?: string;
  /** With 1, a new file replaces the one that is there. */
  maxFiles?: number;
  /** Bytes, or text such as `10MB` or `1GiB`. */
  maxFileSize?: number | string;
}

export interface Refusal {
  error: PartwayError;
  note?: Phrase;
}

export function maxBytes({ maxFileSize }: Limits): number {
  if (maxFileSize === undefined || maxFileSize === "") return Number.POSITIVE_INFINITY;
  const bytes = typeof maxFileSize === "number" ? maxFileSize : parseSize(maxFileSize);
  if (bytes !== undefined && bytes >= 0) return bytes;
  throw new PartwayError(
    "invalid_request",
    `The largest file size must be like 10MB or 1GiB. Got: ${maxFileSize}`,
  );
}

/** Throws if a limit is mistyped, which would otherwise let every file through unnoticed. */
export function checkLimits(limits: Limits): void {
  const { maxFiles = 1 } = limits;
  maxBytes(limits);
  if (!(maxFiles >= 1))
    throw new PartwayError("invalid_request", "The most files must be a number, 1 or more.");
}

/** Why the field does not take a file of this kind or size, if it does not. */
export function refuseFile(file: File, limits: Limits): Refusal | undefined {
  if (!accepts(limits.accept, file)) {
    const kinds = acceptedKinds(limits.accept).join(", ");
    const error = new PartwayError("type_not_allowed", `The field takes only ${kinds}.`);
    return { error, note: { text: "error.type_not_allowed", kinds } };
  }
  const limit = maxBytes(limits);
  if (file.size <= limit) return undefined;
  return { error: new PartwayError("file_too_large", `The file is over the limit of ${formatSize(limit)}.`) };
}

export function tooManyFiles(maxFiles: number): Refusal {
  return {
    error: new PartwayError("too_many_active", `The field is full: its limit of files is ${maxFiles}.`),
    note: { text: "error.too_many_files", count: maxFiles },
  };
}
