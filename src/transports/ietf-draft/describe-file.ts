import type { IncomingHttpHeaders } from "node:http";
import { isMediaType } from "../../file-types/judge.ts";
import { nameInHeader } from "../../jobs/imports/file-name.ts";
import type { UploadRequest } from "../../uploads/index.ts";
import { BODY_TYPE, malformed } from "../tus/errors.ts";
import { headerText, mediaType } from "../tus/headers.ts";
import { describeFile as describeByMetadata } from "../tus/post.ts";
import { unsupportedBody } from "./errors.ts";
import { APPEND_TYPE } from "./fields.ts";

/** Types that say nothing about the file. HTTP libraries send the last when they are given none. */
const TRANSPORT_TYPES = [APPEND_TYPE, BODY_TYPE, "application/x-www-form-urlencoded"];

/**
 * Reads a file's name and type from a POST's Content-Disposition and Content-Type. The draft has no field for
 * metadata, so tus's Upload-Metadata is read too, which is also where tus-js-client puts the name and type.
 */
export function describeFile(headers: IncomingHttpHeaders): Pick<UploadRequest, "name" | "type" | "meta"> {
  assertBodyIsTheFile(headers);
  const { name, type, meta } = describeByMetadata(headerText(headers, "Upload-Metadata") ?? "", undefined);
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
