import { createHash } from "node:crypto";
import type { IncomingMessage } from "node:http";
import { hasCode } from "../../protocol/errors.ts";
import { notOpen } from "../../uploads/lifecycle.ts";
import type { Session } from "../../uploads/session.ts";
import type { Writer } from "../../uploads/writer.ts";
import { pour } from "./body.ts";
import type { Checksum } from "./headers.ts";
import { Refusal } from "./refusal.ts";

export interface Promised {
  /** The writer must be tentative if there is one. */
  checksum?: Checksum;
  /** The file's size, if this request declares it. */
  size?: number;
}

/** Stores a request's body and closes the writer. The session is completed if the body was the file's last. */
export async function receive(body: IncomingMessage, writer: Writer, promised: Promised): Promise<Session> {
  try {
    await (promised.checksum ? takeChecked(body, writer, promised.checksum) : take(body, writer, promised));
    if (promised.size !== undefined) await writer.declareSize(promised.size);
  } catch (error) {
    // A body that runs past the file's end is not the file that was declared, so it must not complete it.
    if (hasCode(error, "size_mismatch", "file_too_large")) writer.abandon(notOpen());
    else if (promised.checksum) await writer.release();
    else await conclude(writer);
    throw error;
  }
  writer.confirm();
  return conclude(writer);
}

/** Publishes the file if all of it is there, and otherwise parks what is. Rejects if it was cut off. */
export async function conclude(writer: Writer): Promise<Session> {
  if (!writer.accepting) throw await writer.closed;
  return writer.position.received === writer.session.size ? writer.finish() : writer.release();
}

async function take(body: IncomingMessage, writer: Writer, { size }: Promised): Promise<void> {
  if (size !== undefined) await writer.declareSize(size);
  await pour(body, writer, () => {});
}

async function takeChecked(body: IncomingMessage, writer: Writer, checksum: Checksum): Promise<void> {
  const hash = createHash(checksum.algorithm);
  await pour(body, writer, (chunk) => hash.update(chunk));
  if (hash.digest().equals(checksum.digest)) return;
  const message = `The body's ${checksum.algorithm} is not Upload-Checksum's, so none of it counts. Send it again.`;
  throw new Refusal(460, "checksum_mismatch", message);
}
