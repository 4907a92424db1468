import { createHash } from "node:crypto";
import { hasCode } from "../../protocol/errors.ts";
import { hasExpired, notOpen, type Session, type Writer } from "../../uploads/index.ts";
import { pipeBody } from "./body.ts";
import { type Call, StatusError } from "./call.ts";

export interface BodyChecksum {
  algorithm: string;
  digest: Buffer;
}

/** What a request's headers declare about its body and file. */
export interface Declared {
  /** With a checksum, the writer must have been opened as `tentative`: its bytes count only once confirmed. */
  checksum?: BodyChecksum;
  /** The file's size, if this request declares it. */
  size?: number;
  /** Whether the file ends where this body does. Only the IETF draft says so. */
  isLast?: boolean;
  /** Whether a file that has reached its size stays unfinished until a last body has arrived whole. */
  onlyLastFinishes?: boolean;
}

/**
 * Stores the body of a POST or PATCH and closes the writer. The file is published if the body completes it.
 */
export async function receiveBody(
  { request, caller }: Call,
  writer: Writer,
  declared: Declared,
): Promise<Session> {
  const { checksum, size, isLast, onlyLastFinishes } = declared;
  const hash = checksum && createHash(checksum.algorithm);
  try {
    // A body that fails its checksum changes nothing, not even the size.
    if (size !== undefined && !checksum) await writer.declareSize(size);
    await pipeBody(request, writer, (chunk) => {
      // This is not a 401, on which clients give up, but an error that they retry, perhaps with a new token.
      if (hasExpired(caller)) throw notOpen("The token expired during the request.");
      hash?.update(chunk);
    });
    if (checksum && !hash?.digest().equals(checksum.digest)) {
      const message = `The body's ${checksum.algorithm} is not Upload-Checksum's, so none of it counts. Send it again.`;
      throw new StatusError(460, "checksum_mismatch", message);
    }
    if (size !== undefined) await writer.declareSize(size);
    if (isLast) await declareEnd(writer);
  } catch (error) {
    // A body that runs past the declared end must not complete the file. A body that cannot be verified is
    // discarded. Otherwise, as much of a broken body as possible is kept.
    if (hasCode(error, "size_mismatch", "file_too_large")) writer.abandon(notOpen());
    else if (checksum) await writer.release();
    else await finishOrPark(writer, !onlyLastFinishes);
    throw error;
  }
  writer.confirm();
  return finishOrPark(writer, isLast || !onlyLastFinishes);
}

/**
 * Publishes the file if it is whole, and otherwise saves the received bytes for a later request ("parks"
 * them). Rejects if the writer has already been closed.
 */
export async function finishOrPark(writer: Writer, mayFinish = true): Promise<Session> {
  if (!writer.accepting) throw await writer.closed;
  return mayFinish && writer.position.received === writer.session.size ? writer.finish() : writer.release();
}

/** Fixes the file's size at the bytes that have arrived. Throws if a larger size has been declared. */
function declareEnd(writer: Writer): Promise<void> {
  const { received } = writer.position;
  const { size } = writer.session;
  if (size === null || size === received) return writer.declareSize(received);
  throw new StatusError(
    400,
    "size_mismatch",
    `The last request ends at ${received}, but the file's length is ${size}.`,
  );
}
