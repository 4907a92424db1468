import type { Meta } from "../../protocol/upload.ts";
import type { Session } from "../../uploads/index.ts";
import { metadataKey } from "./headers.ts";

/** A longer Upload-Concat is stored without its ids, which is exact only if its URLs all begin alike. */
const MAX_VERBATIM_LENGTH = 1024;

/** Stands for a value in Upload-Metadata that `meta` holds. It is not Base64, so no real value looks like it. */
const IN_META = "*";
const PAIR = /(?<=^|,)( *([^ ,]+) )([^ ,]+)/g;

/**
 * The notes from which HEAD can repeat a POST's Upload-Metadata and Upload-Concat. `meta` is the metadata as
 * it will be stored, after the token and the start hook have changed it.
 */
export function notesForEcho(metadata: string, concat: string | undefined, meta: Meta): Session["notes"] {
  const notes: Session["notes"] = {};
  if (metadata) {
    notes.metadataOutline = metadata.replace(PAIR, (pair, start, key, value) =>
      value === encodedValue(meta, key) ? start + IN_META : pair,
    );
  }
  // Clients name all partials under one URL, and the session's sources have the ids.
  if (concat && concat.length > MAX_VERBATIM_LENGTH)
    notes.concatStart = /^final; *(\S*\/(?=\w))?/.exec(concat)?.[0] ?? "";
  else if (concat) notes.concat = concat;
  return notes;
}

/** Upload-Metadata and Upload-Concat as the client sent them, which Creation and Concatenation ask of HEAD. */
export function echoedHeaders({ notes, meta, sources }: Session): Record<string, string> {
  // Releases before 0.3.0 stored a short header whole.
  const metadata =
    notes.metadata ??
    notes.metadataOutline?.replace(PAIR, (pair, start, key, value) =>
      value === IN_META ? start + encodedValue(meta, key) : pair,
    );
  const base = notes.concatStart?.replace(/^final; */, "");
  const concat =
    notes.concat ?? (notes.concatStart && notes.concatStart + sources?.map(({ id }) => id).join(` ${base}`));
  return { ...(metadata && { "upload-metadata": metadata }), ...(concat && { "upload-concat": concat }) };
}

function encodedValue(meta: Meta, rawKey: string): string | undefined {
  const value = meta[metadataKey(rawKey)];
  return typeof value === "string" ? Buffer.from(value).toString("base64") : undefined;
}
