import { hasCode } from "../../protocol/errors.ts";
import type { Session, Writer } from "../../uploads/index.ts";
import { TusError } from "../tus/errors.ts";
import { type Declared, receiveBody } from "../tus/receive.ts";
import { setStateForError } from "./answers.ts";
import type { DraftCall } from "./call.ts";

/** Stores the body of a POST or PATCH as tus does, under the version's rules for where a file ends. */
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
    // The core refuses a body that is too long. A last body that is too short gets a TusError.
    const overran = hasCode(error, "size_mismatch") && !(error instanceof TusError);
    if (overran && version.overrunEndsUpload) await uploads.cancel(caller, writer.session.id);
    throw error;
  }
}
