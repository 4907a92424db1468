import type { IncomingHttpHeaders } from "node:http";
import { isMediaType } from "../../file-types/judge.ts";
import { nameInHeader } from "../../jobs/imports/file-name.ts";
import { checkEnd, type Session, type UploadRequest, unique } from "../../uploads/index.ts";
import { sendInterim } from "../http/interim-responses.ts";
import { hasBody } from "../resumable/body.ts";
import { baseUrl, malformed, unsupportedBody } from "../resumable/call.ts";
import { BODY_TYPE, bodyLength, describeByMetadata, headerText, mediaType } from "../resumable/headers.ts";
import { offsetAfterTrouble } from "../resumable/offsets.ts";
import type { Answer } from "../resumable/routes.ts";
import { bodyTaken, type DraftCall, limitOf, uploadLimit } from "./call.ts";
import { APPEND_TYPE, agreedSize, VERSION_FIELD } from "./fields.ts";
import { receive } from "./patch.ts";
import { formatUploadPath, linkCaller } from "./upload-url.ts";

/** Types that say nothing about the file. HTTP libraries send the last when they are given none. */
const TRANSPORT_TYPES = [APPEND_TYPE, BODY_TYPE, "application/x-www-form-urlencoded"];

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
  checkEnd(bodyLength(request.headers) ?? 0, { size, limits: { maxFileSize }, partSize });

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
  // A proxy that cannot pass it on says so in this header.
  if (!call.settings.interimResponses || call.request.headers["partway-interim-responses"] === "false")
    return;
  sendInterim(call.reply.raw, 104, "Upload Resumption Supported", {
    Location: location,
    [VERSION_FIELD]: String(call.version.number),
    "Upload-Limit": limitOf(call, session),
  });
}

/**
 * Reads a file's name and type from a POST's Content-Disposition and Content-Type. The draft has no field for
 * metadata, so tus's Upload-Metadata is read too, which is also where tus-js-client puts the name and type.
 */
function describeFile(headers: IncomingHttpHeaders): Pick<UploadRequest, "name" | "type" | "meta"> {
  assertBodyIsTheFile(headers);
  const { name, type, meta } = describeByMetadata(headers);
  const given = headers["content-type"] ?? "";
  const isFileType = isMediaType(given) && !TRANSPORT_TYPES.includes(mediaType(headers) ?? "");
  return {
    name: nameInHeader(headers["content-disposition"]) ?? name,
    type: isFileType ? given : type,
    meta,
  };
}

/** Refuses a body that would be stored as something other than the file that the sender means. */
function assertBodyIsTheFile(headers: IncomingHttpHeaders): void {
  if (mediaType(headers) === "multipart/form-data") {
    throw unsupportedBody("Send the file itself as the body, and not a form that holds it.");
  }
  if (!/^(identity)?$/i.test(headers["content-encoding"] ?? "")) {
    throw unsupportedBody("Send the file without a Content-Encoding. It is stored as it arrives.");
  }
  if (headerText(headers, "Upload-Concat") !== undefined) {
    throw malformed("The draft cannot join partial uploads. Send the file in one upload, or use tus 1.0.");
  }
}
