import { hasCode, PartwayError } from "../../protocol/errors.ts";
import type { Session } from "../../uploads/index.ts";
import { hideFromLog } from "../http/signed-links.ts";
import { sendProblem } from "../problem.ts";
import { beginCall, malformed } from "../resumable/call.ts";
import { withStableOffset } from "../resumable/offsets.ts";
import type { Answer, ResumableProtocol } from "../resumable/routes.ts";
import type { Services } from "../services.ts";
import {
  assertActive,
  type DraftCall,
  type DraftSettings,
  setComplete,
  setState,
  uploadLimit,
} from "./call.ts";
import { completedUpload, draftStatus, inconsistentLength } from "./errors.ts";
import { APPEND_TYPE, findVersion, readFields, VERSION_FIELD } from "./fields.ts";
import { patch } from "./patch.ts";
import { post } from "./post.ts";
import { callerOfPath, parseUploadPath, RESUME_LINKS } from "./upload-url.ts";
import { VERSIONS } from "./versions.ts";

const HANDLERS = { POST: post, HEAD: head, PATCH: patch, DELETE: cancel };

/** The IETF's draft "Resumable Uploads for HTTP", which Apple's URLSession speaks. */
export function ietfDraftProtocol(services: Services, settings: DraftSettings): ResumableProtocol {
  const { uploads, gate } = services;
  return {
    versionHeader: VERSION_FIELD.toLowerCase(),
    commonHeaders: {},
    optionsHeaders: { "accept-patch": APPEND_TYPE, "upload-limit": uploadLimit(uploads.policy.maxFileSize) },
    exposedHeaders: [
      ...["Location", "Retry-After", "Accept-Patch", VERSION_FIELD, "Upload-Offset", "Upload-Length"],
      ...["Upload-Complete", "Upload-Incomplete", "Upload-Limit"],
    ],
    setUp: (app) => hideFromLog(app, RESUME_LINKS),

    async answer(reply, method, path) {
      const { headers } = reply.request.raw;
      const version = findVersion(headers);
      if (!version) {
        const served = VERSIONS.map(({ number }) => number).join(", ");
        throw new PartwayError("unsupported_version", `${VERSION_FIELD} must be one of ${served}.`);
      }
      reply.header(VERSION_FIELD, version.number);
      const fields = readFields(headers, version);
      const target = parseUploadPath(path);
      // A good link counts before the token, which a background upload goes on sending after it has expired.
      const byLink = await callerOfPath({ uploads, gate, settings }, target);
      const call = await beginCall(services, reply, method, byLink);
      return HANDLERS[method]({ ...call, settings, version, fields }, target.id);
    },

    refuse(reply, thrown, { path }) {
      // The core reports a body that is too long or too short in its own terms.
      const error = thrown.code === "size_mismatch" ? inconsistentLength(thrown.message) : thrown;
      const status = draftStatus(error, { toTusJs: parseUploadPath(path).byTusJs });
      const version = findVersion(reply.request.raw.headers);
      const refusesFile = hasCode(error, "refused", "type_not_allowed", "infected");
      if (version?.refusalIsComplete && refusesFile) setComplete({ reply, version }, true);
      return sendProblem(reply, error, status);
    },
  };
}

/** Handles the draft's offset retrieval: reports the offset at which the next PATCH must start. */
async function head(call: DraftCall, id: string): Promise<Answer> {
  const session = await withStableOffset(call, await findUpload(call, id), !call.version.explicitCompletion);
  setState(call, session);
  // This is sent in every version, since tus-js-client knows a finished file only by its offset and length.
  if (session.size !== null) call.reply.header("upload-length", session.size);
  return { status: 204 };
}

/**
 * Handles the draft's upload cancellation. Unlike tus's DELETE it never deletes a completed file, because a
 * client may cancel after missing the final answer, and a resume link is enough to ask.
 */
async function cancel(call: DraftCall, id: string): Promise<Answer> {
  await findUpload(call, id);
  const { state } = await call.uploads.cancel(call.caller, id);
  if (state === "completed") throw completedUpload(409);
  return { status: 204 };
}

/** The upload of a HEAD or DELETE. Some versions refuse those if they have the fields of a PATCH. */
async function findUpload({ uploads, caller, version, fields }: DraftCall, id: string): Promise<Session> {
  if (version.refusesStrayFields && Object.values(fields).some((value) => value !== undefined)) {
    throw malformed(`A HEAD or DELETE takes no Upload-Offset, Upload-Length or ${version.completeField}.`);
  }
  const session = await uploads.catalog.get(caller, id, "write");
  assertActive(session);
  return session;
}
