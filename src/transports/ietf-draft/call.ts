import { serializeDictionary, serializeItem } from "structured-headers";
import { SECOND } from "../../base/durations.ts";
import { formatCrc32, isEnded } from "../../protocol/upload.ts";
import { notFound, type Session } from "../../uploads/index.ts";
import { assertNotGone, type Call } from "../resumable/call.ts";
import { hasAllBytes } from "../resumable/offsets.ts";
import type { Answer } from "../resumable/routes.ts";
import type { Fields } from "./fields.ts";
import type { Version } from "./versions.ts";

export interface DraftSettings {
  /** Whether a POST is sent its upload's URL early, in a 104. */
  interimResponses: boolean;
  /** How long an upload's URL works without a token, in milliseconds from its creation. 0 for never. */
  resumeLinkTtl: number;
}

/** One authenticated request in the draft's protocol, as a handler gets it. */
export interface DraftCall extends Call {
  settings: DraftSettings;
  version: Version;
  fields: Fields;
}

/** The largest Integer that a structured field can hold. */
const MAX_INTEGER = 999_999_999_999_999;

/** Throws 404 unless the upload lives on or has completed. The pieces of a tus concatenation are tus's alone. */
export function assertActive(session: Session): void {
  if (session.partial || session.sources) throw notFound();
  assertNotGone(session, 404);
}

/** The value of Upload-Limit. */
export function uploadLimit(maxFileSize: number, lifetime: Record<string, number> = {}): string {
  return serializeDictionary({ "max-size": Math.min(maxFileSize, MAX_INTEGER), ...lifetime });
}

/** The value of Upload-Limit for an upload that exists. */
export function limitOf({ version, uploads }: DraftCall, { limits, expiresAt }: Session): string {
  const seconds = Math.max(0, Math.floor((expiresAt - uploads.clock.now()) / SECOND));
  return uploadLimit(limits.maxFileSize, { [version.lifetimeKey]: seconds });
}

export function setComplete(
  { reply, version }: Pick<DraftCall, "reply" | "version">,
  complete: boolean,
): void {
  const name = version.completeField;
  reply.header(name, serializeItem(name === "Upload-Complete" ? complete : !complete));
}

/**
 * Sets the fields that describe an upload. A file is complete only once it has been published, which is after
 * its checks.
 */
export function setState(call: DraftCall, session: Session): void {
  setComplete(call, session.state === "completed");
  call.reply.headers({ "upload-offset": session.offset, "upload-limit": limitOf(call, session) });
}

/**
 * Sets the fields for an answer that may yet be an error. A discarded upload has no offset, and the full offset
 * of an unpublished file is left out, since tus-js-client takes it for success.
 */
export function setStateForError(call: DraftCall, session: Session): void {
  setState(call, session);
  // In an error, "complete" would say that the file has been refused.
  if (call.version.refusalIsComplete) setComplete(call, false);
  const { state } = session;
  if (state !== "completed" && (hasAllBytes(session) || isEnded(state)))
    call.reply.removeHeader("upload-offset");
}

/**
 * The answer to a POST or PATCH whose body was taken. A completed file gets a receipt rather than the whole
 * upload, because whoever holds a resume link can ask for this answer again.
 */
export function bodyTaken(call: DraftCall, session: Session, statusIfUnfinished: number): Answer {
  setState(call, session);
  if (session.state !== "completed") return { status: statusIfUnfinished };
  const { id, size, crc32, result } = session;
  return { status: 201, json: { id, size, crc32: formatCrc32(crc32), result } };
}
