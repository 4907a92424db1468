import { type Server, type ServerResponse, STATUS_CODES } from "node:http";
import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import { SECOND } from "../../base/durations.ts";
import { KiB } from "../../base/sizes.ts";
import { PartwayError } from "../../protocol/errors.ts";
import { PROBLEM_TYPE, problemBody } from "../problem.ts";

/** The limit on a request's line and headers. It leaves room for the URLs of 1,000 tus partials. */
export const MAX_HEADER_SIZE = 128 * KiB;

const MAX_IDLE_CONNECTIONS = 10_000;

/** How long a refused request is still read. Closing on unread bytes can destroy the response on its way. */
export const LINGER = 2 * SECOND;

const REFUSALS: Record<string, [status: number, message: string]> = {
  HPE_HEADER_OVERFLOW: [
    431,
    `The request's URL and headers are over ${MAX_HEADER_SIZE / KiB} KiB. Send fewer cookies, or name fewer partials in Upload-Concat.`,
  ],
  ERR_HTTP_REQUEST_TIMEOUT: [408, "The request's headers did not arrive in time. Send it again."],
};

/** Answers with a problem when Node cannot read a request, and closes the connection. */
export function refuseUnreadable(
  { code = "", reason = code }: { code?: string; reason?: string },
  socket: Socket & { _httpMessage?: ServerResponse | null },
): void {
  // Node reports the error again for all further bytes.
  if (socket.writableEnded) return;
  const underWay = socket._httpMessage;
  if (!socket.writable || underWay?.headersSent) return void socket.destroy();
  const [status, message] = REFUSALS[code] ?? [400, `The request is not valid HTTP/1.1: ${reason}.`];
  const body = problemBody(new PartwayError("invalid_request", message), status);
  const head = [
    `HTTP/1.1 ${status} ${STATUS_CODES[status]}`,
    `content-type: ${PROBLEM_TYPE}`,
    `content-length: ${Buffer.byteLength(body)}`,
    "connection: close",
  ];
  socket.end(`${head.join("\r\n")}\r\n\r\n${body}`);
  // A handler that is reading the body must learn at once that it has broken off.
  if (underWay) socket.destroy();
  else setTimeout(() => socket.destroy(), LINGER).unref();
}

/**
 * Limits the connections that have no request under way, which anyone can open without a token. At the limit
 * the one that has been idle longest is closed, since refusing new ones would let a flood keep everyone out.
 * Call this after Socket.IO has attached, because Socket.IO hides its requests from earlier listeners.
 */
export function limitIdleConnections(server: Server, limit = MAX_IDLE_CONNECTIONS): void {
  const idle = new Set<Duplex>();
  const requestCounts = new WeakMap<Duplex, number>();

  function countRequests(socket: Duplex, change: number): void {
    const count = (requestCounts.get(socket) ?? 0) + change;
    requestCounts.set(socket, count);
    idle.delete(socket);
    if (count === 0 && !socket.destroyed) idle.add(socket);
    for (const longest of idle) {
      if (idle.size <= limit) break;
      idle.delete(longest);
      longest.destroy();
    }
  }

  server.on("connection", (socket) => {
    socket.once("close", () => idle.delete(socket));
    countRequests(socket, 0);
  });
  server.on("request", ({ socket }, response) => {
    countRequests(socket, 1);
    response.once("close", () => countRequests(socket, -1));
  });
  // A listener of ours would make Node hand over upgrades that nobody answers.
  if (server.listenerCount("upgrade") > 0)
    server.on("upgrade", (_request, socket) => countRequests(socket, 1));
}
