import type { Session } from "../../uploads/index.ts";
import { notFound } from "../../uploads/index.ts";
import { assertNotGone, type TusCall } from "../tus/call.ts";
import { malformed } from "../tus/errors.ts";
import type { Fields } from "./fields.ts";
import type { Version } from "./versions.ts";

export interface DraftSettings {
  /** Whether a POST is sent its upload's URL early, in a 104. */
  interimResponses: boolean;
  /** How long an upload's URL works without a token, in milliseconds from its creation. 0 for never. */
  resumeLinkTtl: number;
}

/** One authenticated request in the draft's protocol, as a handler gets it. */
export interface DraftCall extends TusCall {
  settings: DraftSettings;
  version: Version;
  fields: Fields;
}

/** Throws 404 unless the upload lives on or has completed. The pieces of a tus concatenation are tus's alone. */
export function assertActive(session: Session): void {
  if (session.partial || session.sources) throw notFound();
  assertNotGone(session, 404);
}

/** Refuses a HEAD or DELETE that has the fields of a PATCH, in the versions that ask for that. */
export function assertNoAppendFields({ version, fields }: DraftCall): void {
  if (!version.refusesStrayFields || Object.values(fields).every((value) => value === undefined)) return;
  throw malformed(`A HEAD or DELETE takes no Upload-Offset, Upload-Length or ${version.completeField}.`);
}
