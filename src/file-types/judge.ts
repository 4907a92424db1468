import { KiB } from "../base/sizes.ts";
import { PartwayError } from "../protocol/errors.ts";
import { type FileBytes, headOnly, inBlocks } from "./formats/file-bytes.ts";
import type { Identity } from "./formats/format.ts";
import { identify, needsWholeFile } from "./formats/identify.ts";
import { isActiveText, textTypesFor } from "./formats/text.ts";
import { essence, grantNamesOf, usualName } from "./formats/type-names.ts";

/** How many of a file's first bytes are judged while the rest is still arriving. */
export const HEAD_SIZE = 16 * KiB;

/** How many of a file's first bytes a writer judges its type by. They must all be in the first part. */
export function headSizeOf(partSize: number): number {
  return Math.min(HEAD_SIZE, partSize);
}

export const UNKNOWN_TYPE = "application/octet-stream";

export function isMediaType(text: string): boolean {
  return text.length <= 255 && /^[\w.+-]+\/[\w.+-]+( *;[ -~]*)?$/.test(text);
}

/**
 * The type under which a file with these first bytes may be stored. A head shorter than HEAD_SIZE is the
 * whole file. If the deciding bytes lie further on, the file gets the benefit of the doubt until
 * `confirmType` has seen them.
 */
export async function judgeType(
  head: Uint8Array,
  declared: string,
  allowed: readonly string[],
): Promise<string> {
  const bytes = Buffer.from(head.buffer, head.byteOffset, head.length);
  const file = headOnly(bytes, head.length < HEAD_SIZE ? head.length : Number.MAX_SAFE_INTEGER);
  return chooseType(await identify(bytes, file), declared, allowed);
}

/** Whether `judgeType` may have given this type to a file of this size without proof. */
export function needsConfirming(type: string, size: number | null): boolean {
  return (size === null || size >= HEAD_SIZE) && needsWholeFile(type);
}

/** Judges a finished file by a few range reads. `judged` is the type that its first bytes were given. */
export async function confirmType(
  stored: FileBytes,
  judged: string,
  allowed: readonly string[],
): Promise<string> {
  const file = inBlocks(stored);
  return chooseType(await identify(await file.read(0, HEAD_SIZE), file), judged, allowed);
}

/** Picks the best of a file's types that the list allows, under the name that the list has for it. */
function chooseType(identity: Identity, declared: string, allowed: readonly string[]): string {
  const patterns = allowed.map(essence);
  for (const type of candidatesFor(identity, essence(declared), patterns)) {
    if (isAllowed(essence(type), patterns)) return type;
    const listed = grantNamesOf(type).find((name) => patterns.includes(name));
    if (listed) return listed;
  }
  const found = identity.types[0] ?? (identity.text === undefined ? "of no known type" : "text");
  throw new PartwayError(
    "type_not_allowed",
    `The file's content is ${found}, and only these types are allowed: ${allowed.join(", ")}.`,
  );
}

/** A file's types, best first. The declared type only settles what the bytes leave open. */
function candidatesFor({ types, maybe = [], text }: Identity, claimed: string, patterns: string[]): string[] {
  if (text !== undefined) return textTypesFor(text, types, claimed, patterns);
  const agreed = maybe.filter((type) => usualName(type) === usualName(claimed));
  return [...agreed, ...(types.length > 0 ? types : [UNKNOWN_TYPE]), ...maybe];
}

function isAllowed(type: string, patterns: readonly string[]): boolean {
  if (patterns.includes(type) || patterns.includes("*/*")) return true;
  return !isActiveText(type) && patterns.includes(type.replace(/\/.*/, "/*"));
}
