import { asf } from "./asf.ts";
import { compoundFile } from "./compound-file.ts";
import { type FileBytes, PastHeadError } from "./file-bytes.ts";
import type { Container, Head, Identity } from "./format.ts";
import { matroska } from "./matroska.ts";
import { id3 } from "./mp3.ts";
import { mp4 } from "./mp4.ts";
import { ogg } from "./ogg.ts";
import { isPdf, labelOf } from "./signatures.ts";
import { decodeText, hasTextSignature } from "./text.ts";
import { usualName } from "./type-names.ts";
import { zip } from "./zip.ts";

const CONTAINERS: Container[] = [id3, mp4, matroska, ogg, asf, zip, compoundFile];

const UNPROVEN = new Set(CONTAINERS.flatMap(({ unproven }) => unproven.map(usualName)));

/** Whether a file's first bytes may be too few to prove this type. */
export function needsWholeFile(type: string): boolean {
  return UNPROVEN.has(usualName(type));
}

/** Finds out what a file is from its first `bytes`, and from as much of its index as `file` can reach. */
export async function identify(bytes: Buffer, file: FileBytes): Promise<Identity> {
  const label = await labelOf(bytes);
  const text = decodeText(bytes);
  // Text with a stray NUL is text only if nothing else fits, since binary formats are full of NULs.
  if (text !== undefined && !(label && text.includes("\0"))) {
    if (label === "application/pdf" && isPdf(bytes)) return { types: [label] };
    // Many signatures are a few letters, with which ordinary text can begin too: "BMW" is no bitmap.
    const types = label && hasTextSignature(label) ? [label] : [];
    return { types: isPdf(bytes) ? ["application/pdf"] : types, text };
  }
  if (!label) return { types: isPdf(bytes) ? ["application/pdf"] : [] };
  const head = { bytes, label };
  const container = CONTAINERS.find(({ matches }) => matches(head));
  return container ? inspect(container, file, head) : { types: [label] };
}

async function inspect(container: Container, file: FileBytes, head: Head): Promise<Identity> {
  try {
    return await container.inspect(file, head);
  } catch (error) {
    if (error instanceof PastHeadError) return container.guess(head);
    if (!(error instanceof RangeError)) throw error;
    return { types: container.guess(head).types.filter((type) => !needsWholeFile(type)) };
  }
}
