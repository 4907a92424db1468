import type { IncomingMessage } from "node:http";
import { PartwayError } from "../../protocol/errors.ts";
import type { Opened, ResumeOptions, Session } from "../../uploads/index.ts";
import { checkEnd } from "../../uploads/index.ts";
import { hasBytes } from "./body.ts";
import { assertNotGone, setExpiryHeader, setOffsetHeaders, type TusCall } from "./call.ts";
import { malformed, wrongBodyType } from "./errors.ts";
import { hasBodyType, headerNumber, parseChecksum } from "./headers.ts";
import { receiveBody } from "./receive.ts";

/** Handles a tus PATCH: appends the body to an upload, taking it over from any request still writing it. */
export async function patch(call: TusCall, id: string): Promise<number> {
  const { request, reply, caller } = call;
  const checksum = parseChecksum(request.headers);
  const size = headerNumber(request.headers, "Upload-Length");
  const admit = (known: Session): void => {
    assertNotGone(known);
    setExpiryHeader(reply, known);
    checkHeaders(request, known, size);
  };
  const { session, writer } = await resumeChecked(call, id, { admit, tentative: checksum !== undefined });
  // Without a writer the upload has completed. tus-java-client still sends an empty PATCH, and fails if the
  // answer comes before it has ended the body.
  if (!writer && (await hasBytes(request))) checkEnd(session.offset + 1, session);
  setOffsetHeaders(
    reply,
    writer ? await receiveBody({ request, caller }, writer, { checksum, size }) : session,
  );
  return 204;
}

/**
 * Takes an upload over if `admit` accepts it, both before and after. The second look is needed because the
 * earlier request may have stored more bytes before it stopped.
 */
export async function resumeChecked(
  { uploads, caller }: TusCall,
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

/** Throws for everything that the headers alone show to be wrong. `size` is the request's Upload-Length. */
function checkHeaders({ headers }: IncomingMessage, session: Session, size: number | undefined): void {
  // Concatenation: a PATCH to a final upload gets 403.
  if (session.sources) {
    throw new PartwayError("forbidden", "A final upload is made of its partials, and takes no PATCH.");
  }
  // Core: a PATCH with another Content-Type gets 415.
  if (!hasBodyType(headers)) throw wrongBodyType();
  // Core: Upload-Offset must equal the stored offset, or the answer is 409 and nothing changes.
  const offset = headerNumber(headers, "Upload-Offset");
  if (offset === undefined) throw malformed("A PATCH needs Upload-Offset. Ask for it with HEAD.");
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
  checkEnd(offset + (headerNumber(headers, "Content-Length") ?? 0), {
    ...session,
    size: size ?? session.size,
  });
}
