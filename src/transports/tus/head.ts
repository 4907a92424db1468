import type { Meta } from "../../protocol/upload.ts";
import { mayRead, type Session } from "../../uploads/index.ts";
import { assertNotGone, type Call } from "../resumable/call.ts";
import { metadataKey } from "../resumable/headers.ts";
import { withStableOffset } from "../resumable/offsets.ts";
import { setOffsetHeaders } from "./headers.ts";

/** A longer Upload-Concat is stored without its ids, which is exact only if its URLs all begin alike. */
const MAX_VERBATIM_LENGTH = 1024;

/** Stands for a value in Upload-Metadata that `meta` holds. It is not Base64, so no real value looks like it. */
const IN_META = "*";
const PAIR = /(?<=^|,)( *([^ ,]+) )([^ ,]+)/g;

/** Handles a tus HEAD: reports the offset at which the next PATCH must start. */
export async function head(call: Call, id: string): Promise<number> {
  const { reply, uploads, caller } = call;
  const known = await uploads.catalog.get(caller, id, "write");
  assertNotGone(known, 410);
  const session = await withStableOffset(call, known);
  const { size, sources, state } = session;
  // Core: HEAD always has Upload-Offset. Concatenation: except for a final upload that is unfinished.
  if (!sources || state === "completed") setOffsetHeaders(reply, session);
  // Core and Creation: the length or its deferral, and the metadata as sent. Concatenation: Upload-Concat too.
  reply.headers({
    ...(size === null ? { "upload-defer-length": 1 } : { "upload-length": size }),
    // The URL may be that of another visitor of a drop link.
    ...(mayRead(caller) && echoedHeaders(session)),
  });
  return 200;
}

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
function echoedHeaders({ notes, meta, sources }: Session): Record<string, string> {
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
