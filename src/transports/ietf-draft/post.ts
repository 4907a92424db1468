import type { Session } from "../../uploads/index.ts";
import { checkEnd, unique } from "../../uploads/index.ts";
import { sendInterim } from "../http/interim-response.ts";
import type { Answer } from "../resumable-routes.ts";
import { hasBody } from "../tus/body.ts";
import { malformed } from "../tus/errors.ts";
import { headerNumber, mediaType } from "../tus/headers.ts";
import { baseUrl, offsetAfterTrouble } from "../tus/post.ts";
import { bodyTaken, limitOf, uploadLimit } from "./answers.ts";
import type { DraftCall } from "./call.ts";
import { describeFile } from "./describe-file.ts";
import { APPEND_TYPE, agreedSize, VERSION_FIELD } from "./fields.ts";
import { receive } from "./receive.ts";
import { formatUploadPath, linkCaller } from "./upload-url.ts";

/** Handles the draft's upload creation: a POST with all of a file, its beginning, or none of it. */
export async function post(call: DraftCall): Promise<Answer> {
  const { request, reply, uploads, admission, caller, version, fields } = call;
  const starter = admission.admit(caller, request);
  const base = baseUrl(call);
  const isLast = readIsLast(call);
  const size = agreedSize(request.headers, fields);
  const wanted = { ...describeFile(request.headers), key: unique(), size };
  const { partSize } = uploads.policy;
  const maxFileSize = Math.min(uploads.policy.maxFileSize, caller.grant?.maxFileSize ?? Infinity);
  reply.header("upload-limit", uploadLimit(maxFileSize));
  checkEnd(headerNumber(request.headers, "Content-Length") ?? 0, { size, limits: { maxFileSize }, partSize });

  const byTusJs = isFromTusJs(call);
  const needsWriter = hasBody(request) || isLast || (size === 0 && !version.explicitCompletion);
  const { session, writer } = needsWriter
    ? await starter.open(wanted)
    : { session: await starter.create(wanted), writer: undefined };
  const location = `${base}/${formatUploadPath(call, session, byTusJs)}`;
  reply.header("location", location);
  if (!writer) return bodyTaken(call, session, 201);

  if (hasBody(request) && !byTusJs) announce(call, session, location);
  // The body may take longer than the token lasts.
  const link = linkCaller(call, session);
  const outlasts = (link?.expiresAt ?? 0) > (caller.expiresAt ?? Infinity);
  const receiving = receive({ ...call, caller: link && outlasts ? link : caller }, writer, { isLast });
  // tus-js-client reads no 104, so after an error it would create a second upload.
  const stored = await (byTusJs ? receiving.catch((error) => offsetAfterTrouble(error, writer)) : receiving);
  return bodyTaken(call, stored, 201);
}

function readIsLast({ version, fields: { isLast, offset, length } }: DraftCall): boolean {
  if (offset) throw malformed("A POST begins a new upload, so it takes no Upload-Offset.");
  if (isLast !== undefined) return isLast;
  // tus-js-client leaves the field out if its source gives it no bytes.
  if (version.spokenByTusJs && length === 0) return true;
  throw malformed(`A POST needs ${version.completeField}: ?0 or ?1.`);
}

/**
 * Whether a POST has the shape of tus-js-client's, which always gives or defers the length. URLSession sends
 * the whole file under its own type, and gives the length only where the version defines that field.
 */
function isFromTusJs({ request: { headers }, version, fields }: DraftCall): boolean {
  if (!version.spokenByTusJs) return false;
  if (fields.length === undefined) return headers["upload-defer-length"] !== undefined;
  return !version.definesLength || !fields.isLast || mediaType(headers) === APPEND_TYPE;
}

/** Sends the 104, which is the only way for a client whose POST is cut to learn where it can resume. */
function announce(call: DraftCall, session: Session, location: string): void {
  if (!call.settings.interimResponses) return;
  sendInterim(call.reply.raw, 104, "Upload Resumption Supported", {
    Location: location,
    [VERSION_FIELD]: String(call.version.number),
    "Upload-Limit": limitOf(call, session),
  });
}
