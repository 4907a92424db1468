import type { Answer } from "../resumable-routes.ts";
import { assertActive, assertNoAppendFields, type DraftCall } from "./call.ts";
import { completedUpload } from "./errors.ts";

/**
 * Handles the draft's upload cancellation. Unlike tus's DELETE it never deletes a completed file, because a
 * client may cancel after missing the final answer, and a resume link is enough to ask.
 */
export async function cancel(call: DraftCall, id: string): Promise<Answer> {
  const { uploads, caller } = call;
  assertNoAppendFields(call);
  assertActive(await uploads.catalog.get(caller, id, "write"));
  const { state } = await uploads.cancel(caller, id);
  if (state === "completed") throw completedUpload(409);
  return { status: 204 };
}
