import type { Answer } from "../resumable-routes.ts";
import { withStableOffset } from "../tus/head.ts";
import { setState } from "./answers.ts";
import { assertActive, assertNoAppendFields, type DraftCall } from "./call.ts";

/** Handles the draft's offset retrieval: reports the offset at which the next PATCH must start. */
export async function head(call: DraftCall, id: string): Promise<Answer> {
  const { reply, uploads, caller, version } = call;
  assertNoAppendFields(call);
  const known = await uploads.catalog.get(caller, id, "write");
  assertActive(known);
  const session = await withStableOffset(call, known, !version.explicitCompletion);
  setState(call, session);
  // This is sent in every version, since tus-js-client knows a finished file only by its offset and length.
  if (session.size !== null) reply.header("upload-length", session.size);
  return { status: 204 };
}
