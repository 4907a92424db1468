import type { Session } from "../../uploads/index.ts";
import { checkEnd } from "../../uploads/index.ts";
import type { Answer } from "../resumable-routes.ts";
import { hasBytes } from "../tus/body.ts";
import { malformed } from "../tus/errors.ts";
import { headerNumber, mediaType } from "../tus/headers.ts";
import { resumeChecked } from "../tus/patch.ts";
import { bodyTaken, setStateForError } from "./answers.ts";
import { assertActive, type DraftCall } from "./call.ts";
import { completedUpload, inconsistentLength, mismatchingOffset, unsupportedBody } from "./errors.ts";
import { APPEND_TYPE, agreedSize } from "./fields.ts";
import { receive } from "./receive.ts";

/** Handles the draft's upload append, taking the upload over from any request that is still writing it. */
export async function patch(call: DraftCall, id: string): Promise<Answer> {
  const { version, fields } = call;
  // Where the field is optional, a client sends it only if more is to come.
  const isLast = fields.isLast ?? true;
  let size: number | undefined;
  let wasCompleted: boolean | undefined;
  const admit = (known: Session): void => {
    assertActive(known);
    setStateForError(call, known);
    wasCompleted ??= known.state === "completed";
    size = checkAppend(call, known, isLast) ?? undefined;
  };
  const { session, writer } = await resumeChecked(call, id, { admit });
  if (writer) return bodyTaken(call, await receive(call, writer, { size, isLast }), version.appendedStatus);

  if (await hasBytes(call.request))
    throw inconsistentLength("The upload has completed, and takes no more bytes.");
  // The client may have missed the final answer. It is also due if this very request carried the finish on.
  if (wasCompleted && !(isLast && version.repeatsFinalAnswer)) {
    throw completedUpload(version.repeatsFinalAnswer ? 400 : 410);
  }
  return bodyTaken(call, session, version.appendedStatus);
}

/** Throws for everything that the headers alone show to be wrong. Returns the file's size, if it is known. */
function checkAppend(
  { request, reply, version, fields }: DraftCall,
  session: Session,
  isLast: boolean,
): number | null {
  const { headers } = request;
  const { offset } = fields;
  if (version.needsAppendType && mediaType(headers) !== APPEND_TYPE) {
    throw unsupportedBody(`Send a PATCH with Content-Type: ${APPEND_TYPE}.`);
  }
  if (version.explicitCompletion && fields.isLast === undefined) {
    throw malformed(`A PATCH needs ${version.completeField}: ?0 or ?1.`);
  }
  if (offset === undefined) throw malformed("A PATCH needs Upload-Offset. Ask for it with HEAD.");
  if (offset !== session.offset) {
    reply.header("upload-offset", session.offset);
    throw mismatchingOffset(offset, session.offset);
  }
  const size = agreedSize(headers, { ...fields, isLast }, session.size);
  checkEnd(size ?? offset + (headerNumber(headers, "Content-Length") ?? 0), session);
  return size;
}
