import { createHash } from "node:crypto";
import { hasCode } from "../../protocol/errors.ts";
import type { Session, Writer } from "../../uploads/index.ts";
import { hasExpired, notOpen } from "../../uploads/index.ts";
import { pipeBody } from "./body.ts";
import type { TusCall } from "./call.ts";
import { TusError } from "./errors.ts";
import type { BodyChecksum } from "./headers.ts";

type Sender = Pick<TusCall, "request" | "caller">;

/** What a request's headers declare about its body and file. */
export interface Declared {
  /**
   * With a checksum, the writer must have been opened as `tentative`: its bytes count only once confirmed.
   */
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
export async function receiveBody(sender: Sender, writer: Writer, declared: Declared): Promise<Session> {
  try {
    await (declared.checksum
      ? writeVerifiedBody(sender, writer, declared.checksum)
      : writeBody(sender, writer, declared));
    if (declared.size !== undefined) await writer.declareSize(declared.size);
    if (declared.isLast) await declareEnd(writer);
  } catch (error) {
    // A body that runs past the declared end must not complete the file. Checksum: a body that cannot be
    // verified is discarded. Core: otherwise, as much of a broken body as possible is kept.
    if (hasCode(error, "size_mismatch", "file_too_large")) writer.abandon(notOpen());
    else if (declared.checksum) await writer.release();
    else await finishOrPark(writer, !declared.onlyLastFinishes);
    throw error;
  }
  writer.confirm();
  return finishOrPark(writer, declared.isLast || !declared.onlyLastFinishes);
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
  throw new TusError(
    400,
    "size_mismatch",
    `The last request ends at ${received}, but the file's length is ${size}.`,
  );
}

async function writeBody(sender: Sender, writer: Writer, { size }: Declared): Promise<void> {
  if (size !== undefined) await writer.declareSize(size);
  await pipeBody(sender.request, writer, () => assertTokenNotExpired(sender));
}

async function writeVerifiedBody(sender: Sender, writer: Writer, checksum: BodyChecksum): Promise<void> {
  const hash = createHash(checksum.algorithm);
  await pipeBody(sender.request, writer, (chunk) => {
    assertTokenNotExpired(sender);
    hash.update(chunk);
  });
  // Checksum: a mismatch gets 460, the body is discarded and the offset stays.
  if (hash.digest().equals(checksum.digest)) return;
  const message = `The body's ${checksum.algorithm} is not Upload-Checksum's, so none of it counts. Send it again.`;
  throw new TusError(460, "checksum_mismatch", message);
}

/**
 * Throws if the token expires during the body. The error is not a 401, on which clients give up, but one that
 * they retry, perhaps with a new token.
 */
function assertTokenNotExpired({ caller }: Sender): void {
  if (hasExpired(caller)) throw notOpen("The token expired during the request.");
}
