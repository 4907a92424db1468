import { hasCode } from "../../protocol/errors.ts";
import { checkEnd, type Session, type Writer } from "../../uploads/index.ts";
import { hasBytes } from "../resumable/body.ts";
import { malformed, StatusError, unsupportedBody } from "../resumable/call.ts";
import { bodyLength, mediaType } from "../resumable/headers.ts";
import { requireOffset, resumeChecked } from "../resumable/offsets.ts";
import { type Declared, receiveBody } from "../resumable/receive.ts";
import type { Answer } from "../resumable/routes.ts";
import { assertActive, bodyTaken, type DraftCall, setStateForError } from "./call.ts";
import { completedUpload, inconsistentLength, mismatchingOffset } from "./errors.ts";
import { APPEND_TYPE, agreedSize } from "./fields.ts";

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
  if (version.needsAppendType && mediaType(headers) !== APPEND_TYPE) {
    throw unsupportedBody(`Send a PATCH with Content-Type: ${APPEND_TYPE}.`);
  }
  if (version.explicitCompletion && fields.isLast === undefined) {
    throw malformed(`A PATCH needs ${version.completeField}: ?0 or ?1.`);
  }
  const offset = requireOffset(fields.offset);
  if (offset !== session.offset) {
    reply.header("upload-offset", session.offset);
    throw mismatchingOffset(offset, session.offset);
  }
  const size = agreedSize(headers, { ...fields, isLast }, session.size);
  checkEnd(size ?? offset + (bodyLength(headers) ?? 0), session);
  return size;
}

/** Stores the body of a POST or PATCH under the version's rules for where a file ends. */
export async function receive(
  call: DraftCall,
  writer: Writer,
  declared: Pick<Declared, "size" | "isLast">,
): Promise<Session> {
  const { uploads, caller, version } = call;
  try {
    return await receiveBody(call, writer, { ...declared, onlyLastFinishes: version.explicitCompletion });
  } catch (error) {
    setStateForError(call, writer.session);
    // The core refuses a body that is too long. A last body that is too short gets a StatusError.
    const overran = hasCode(error, "size_mismatch") && !(error instanceof StatusError);
    if (overran && version.overrunEndsUpload) await uploads.cancel(caller, writer.session.id);
    throw error;
  }
}
