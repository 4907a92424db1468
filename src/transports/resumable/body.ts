import type { IncomingMessage } from "node:http";
import { finished } from "node:stream";
import { MINUTE } from "../../base/durations.ts";
import { waitAtMost } from "../../base/waiting.ts";
import { PartwayError } from "../../protocol/errors.ts";
import type { Writer } from "../../uploads/index.ts";

/**
 * Writes a request's body to an upload's writer, handing each chunk to `onChunk` first. While the writer has
 * no room the request is paused, so bytes wait in the sender's socket rather than in memory. Rejects as soon
 * as the writer closes. If the body breaks off, writes all that arrived and then rejects.
 */
export async function pipeBody(
  body: IncomingMessage,
  writer: Writer,
  onChunk: (chunk: Buffer) => void,
): Promise<void> {
  let waiting: Promise<void> | undefined;
  let stopListening = (): void => {};
  await new Promise<void>((resolve, reject) => {
    const onData = (chunk: Buffer): void => {
      try {
        const { received, limit } = writer.position;
        if (received + chunk.length <= limit) {
          onChunk(chunk);
          writer.write(received, chunk);
        } else {
          // The chunk does not fit. Appending one byte too many makes `append` wait for room. The rest
          // returns to the stream's buffer, which would otherwise fill again from the socket.
          const head = chunk.subarray(0, limit - received + 1);
          body.pause().unshift(chunk.subarray(head.length));
          onChunk(head);
          waiting = writer.append(head);
          waiting.then(() => body.destroyed || body.resume(), reject);
        }
      } catch (error) {
        // Stop at once, so that a later chunk is not written at the failed chunk's offset.
        stopListening();
        reject(error);
      }
    };
    const unwatch = finished(body, () => resolve());
    stopListening = () => {
      unwatch();
      body.off("data", onData).pause();
    };
    if (!body.destroyed) body.on("data", onData);
    void writer.closed.then(reject);
  }).finally(() => stopListening());
  await waiting;
  if (body.readableEnded) return;

  // A broken stream emits no more data, but its buffer still holds what had arrived.
  const rest: Buffer | null = body.read();
  if (rest) {
    onChunk(rest);
    await writer.append(rest);
  }
  if (!body.complete) throw brokeOff();
}

/** Whether a request's headers announce a body, which may still turn out to be empty. */
export function hasBody({ headers }: IncomingMessage): boolean {
  return (headers["content-length"] ?? "0") !== "0" || headers["transfer-encoding"] !== undefined;
}

/**
 * Whether a request that should have no body has one. The headers of a chunked request do not tell, and
 * clients and proxies send empty bodies that way, so such a body is read up to its first byte or its end.
 */
export async function hasBytes(body: IncomingMessage): Promise<boolean> {
  if (body.headers["transfer-encoding"] === undefined) return Number(body.headers["content-length"]) > 0;
  let found = false;
  const firstByteOrEnd = new Promise((resolve) => {
    finished(body, resolve);
    body.once("data", () => {
      found = true;
      resolve(body.pause());
    });
  });
  await waitAtMost(MINUTE, firstByteOrEnd);
  if (!found && !body.complete) throw brokeOff();
  return found;
}

function brokeOff(): PartwayError {
  return new PartwayError("not_open", "The body broke off. Ask for the offset with HEAD.");
}

/**
 * Reads and drops the rest of a refused body, for a limited time. Closing a socket with unread bytes resets
 * it, and the reset can reach the client before the response does.
 */
export function discardBody(body: IncomingMessage, milliseconds: number): Promise<void> {
  return waitAtMost(milliseconds, new Promise((resolve) => finished(body.resume(), resolve)));
}
