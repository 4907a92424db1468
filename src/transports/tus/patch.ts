import type { IncomingMessage } from "node:http";
import { PartwayError } from "../../protocol/errors.ts";
import { checkEnd, type Session } from "../../uploads/index.ts";
import { hasBytes } from "../resumable/body.ts";
import { assertNotGone, type Call, malformed } from "../resumable/call.ts";
import { BODY_TYPE, bodyLength, headerNumber, mediaType } from "../resumable/headers.ts";
import { requireOffset, resumeChecked } from "../resumable/offsets.ts";
import { receiveBody } from "../resumable/receive.ts";
import { parseChecksum, setExpiryHeader, setOffsetHeaders, wrongBodyType } from "./headers.ts";

/** Handles a tus PATCH: appends the body to an upload, taking it over from any request still writing it. */
export async function patch(call: Call, id: string): Promise<number> {
  const { request, reply } = call;
  const checksum = parseChecksum(request.headers);
  const size = headerNumber(request.headers, "Upload-Length");
  const admit = (known: Session): void => {
    assertNotGone(known, 410);
    setExpiryHeader(reply, known);
    checkHeaders(request, known, size);
  };
  const { session, writer } = await resumeChecked(call, id, { admit, tentative: checksum !== undefined });
  // Without a writer the upload has completed. tus-java-client still sends an empty PATCH, and fails if the
  // answer comes before it has ended the body.
  if (!writer && (await hasBytes(request))) checkEnd(session.offset + 1, session);
  setOffsetHeaders(reply, writer ? await receiveBody(call, writer, { checksum, size }) : session);
  return 204;
}

/** Throws for everything that the headers alone show to be wrong. `size` is the request's Upload-Length. */
function checkHeaders({ headers }: IncomingMessage, session: Session, size: number | undefined): void {
  // Concatenation: a PATCH to a final upload gets 403.
  if (session.sources) {
    throw new PartwayError("forbidden", "A final upload is made of its partials, and takes no PATCH.");
  }
  // Core: a PATCH with another Content-Type gets 415.
  if (mediaType(headers) !== BODY_TYPE) throw wrongBodyType();
  // Core: Upload-Offset must equal the stored offset, or the answer is 409 and nothing changes.
  const offset = requireOffset(headerNumber(headers, "Upload-Offset"));
  if (offset !== session.offset) {
    const message = `Upload-Offset is ${offset}, but ${session.offset} bytes are stored. Ask with HEAD, and continue from there.`;
    throw new PartwayError("wrong_offset", message);
  }
  // Creation: a PATCH may set a deferred length, which cannot change afterwards.
  if (size !== undefined && size !== session.size) {
    if (session.size !== null) throw malformed(`Upload-Length is ${session.size} and cannot change.`);
    if (size < offset) throw malformed(`Upload-Length is less than the ${offset} bytes that are stored.`);
    checkEnd(size, session);
  }
  // Core: the body must end within Upload-Length and Tus-Max-Size.
  checkEnd(offset + (bodyLength(headers) ?? 0), {
    ...session,
    size: size ?? session.size,
  });
}
