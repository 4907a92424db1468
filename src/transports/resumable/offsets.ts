import { PartwayError } from "../../protocol/errors.ts";
import type { Opened, ResumeOptions, Session, Writer } from "../../uploads/index.ts";
import { type Call, malformed } from "./call.ts";
import { finishOrPark } from "./receive.ts";

/**
 * Whether every byte is stored. Clients take such an offset for success, so it must not be reported before
 * the file has been published.
 */
export function hasAllBytes({ offset, size }: Session): boolean {
  return offset === size;
}

/**
 * The upload with an offset that the next PATCH can use. Stops any request that is still writing it, on any
 * node, and publishes the file if it is whole.
 */
export async function withStableOffset(
  { uploads, caller }: Call,
  known: Session,
  mayFinish = true,
): Promise<Session> {
  if (hasStableOffset(known)) return known;
  const { session, writer } = await uploads.resume(caller, known.id);
  return writer ? finishOrPark(writer, mayFinish) : session;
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
 * Takes an upload over if `admit` accepts it, both before and after. The second look is needed because the
 * earlier request may have stored more bytes before it stopped.
 */
export async function resumeChecked(
  { uploads, caller }: Call,
  id: string,
  options: ResumeOptions,
): Promise<Opened> {
  const opened = await uploads.resume(caller, id, options);
  try {
    options.admit?.(opened.session);
  } catch (error) {
    await opened.writer?.release();
    throw error;
  }
  return opened;
}

/** The offset that a PATCH names. Throws if it names none. */
export function requireOffset(offset: number | undefined): number {
  if (offset === undefined) throw malformed("A PATCH needs Upload-Offset. Ask for it with HEAD.");
  return offset;
}

/**
 * What to report of a POST whose body met a transient error. Any other error is thrown again. An error would make
 * the client create a second upload, whereas an offset lets it continue this one. A full offset would mean
 * success, so one byte less is reported: the client's next PATCH gets 409, and its HEAD then publishes the file.
 */
export function offsetAfterTrouble(error: unknown, { session }: Writer): Session {
  if (!(error instanceof PartwayError && error.retryable) || session.size === 0) throw error;
  return hasAllBytes(session) ? { ...session, offset: session.offset - 1 } : session;
}
