import type { Session } from "../../uploads/index.ts";
import { assertNotGone, hasAllBytes, setOffsetHeaders, type TusCall } from "./call.ts";
import { echoedHeaders } from "./echo.ts";
import { finishOrPark } from "./receive.ts";

/** Handles a tus HEAD: reports the offset at which the next PATCH must start. */
export async function head(call: TusCall, id: string): Promise<number> {
  const { reply, uploads, caller } = call;
  const known = await uploads.catalog.get(caller, id, "write");
  assertNotGone(known);
  const session = await withStableOffset(call, known);
  const { size, sources, state } = session;
  // Core: HEAD always has Upload-Offset. Concatenation: except for a final upload that is unfinished.
  if (!sources || state === "completed") setOffsetHeaders(reply, session);
  // Core and Creation: the length or its deferral, and the metadata as sent. Concatenation: Upload-Concat as
  // sent.
  reply.headers({
    ...(size === null ? { "upload-defer-length": 1 } : { "upload-length": size }),
    ...echoedHeaders(session),
  });
  return 200;
}

/**
 * Whether the offset can be reported as it is: no request is writing, and no whole file awaits publishing.
 * A concatenation and an import take no PATCH, so any offset of theirs will do.
 */
function hasStableOffset(session: Session): boolean {
  if (session.state === "completed" || session.sources || session.imported) return true;
  return session.state === "uploading" && session.holder === null && !hasAllBytes(session);
}

/**
 * The upload with an offset that the next PATCH can use. Stops any request that is still writing it, on any
 * node, and publishes the file if it is whole.
 */
export async function withStableOffset(
  { uploads, caller }: TusCall,
  known: Session,
  mayFinish = true,
): Promise<Session> {
  if (hasStableOffset(known)) return known;
  const { session, writer } = await uploads.resume(caller, known.id);
  return writer ? finishOrPark(writer, mayFinish) : session;
}
