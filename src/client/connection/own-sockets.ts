import { io, type Socket } from "socket.io-client";
import { waitFor } from "../../base/waiting.ts";
import { type ErrorBody, PartwayError } from "../../protocol/errors.ts";
import { namesRefusedOrigin } from "../failures.ts";
import { IN_NODE } from "./engine.ts";
import type { SocketSource } from "./socket-source.ts";

export type Transport = "websocket" | "polling";

export interface SocketOptions {
  /** The Socket.IO path. Default: `/socket.io` under the URL's own path. */
  path?: string;
  namespace?: string;
  /** The gateway's Socket.IO parser, if it is not the default: the `socket.io-msgpack-parser` module. */
  parser?: unknown;
  /** Default: WebSocket, and polling where that fails. */
  transports?: Transport[];
}

/** `description` is the transport's own error event, or an HTTP status. `context` is a failed poll's request. */
type ConnectError = Error & {
  data?: ErrorBody;
  description?: { message?: string } | number;
  context?: { responseText?: string };
};

/**
 * Opens the client's own Socket.IO sockets. Each connection gets a new socket, so that nothing buffered for
 * one node is replayed to the next.
 */
export function ownSocketSource(gateway: URL, options: SocketOptions): SocketSource {
  const path = options.path ?? `${gateway.pathname}socket.io`;
  const address = `${gateway.origin}/${options.namespace?.replace(/^\//, "") ?? ""}`;
  const wanted = options.transports ?? ["websocket", "polling"];
  let firstChoiceWorks = false;
  return {
    owned: true,
    address: `${address} ${path}`,
    async open(signal, fetchToken, failures) {
      const token = await fetchToken();
      signal.throwIfAborted();
      // Polling fails behind a balancer without sticky sessions, so it is tried less often once the first
      // transport has worked.
      const fallBackEvery = firstChoiceWorks ? 4 : 2;
      const fallBack = failures % fallBackEvery === fallBackEvery - 1;
      const socket = io(address, {
        path,
        auth: token === undefined ? {} : { token },
        // A WebSocket always sends cookies to another origin. Polling sends them only with this option.
        withCredentials: !token,
        // An attempt that starts with polling still upgrades to WebSocket if that works after all.
        transports: fallBack ? [...wanted].reverse() : [...wanted],
        parser: options.parser,
        forceNew: true,
        reconnection: false,
        autoUnref: IN_NODE,
      });
      try {
        await handshake(signal, socket, gateway, Math.min(4000 + 2000 * failures, 20_000));
        firstChoiceWorks ||= !fallBack;
        return socket;
      } catch (error) {
        socket.disconnect();
        throw error;
      }
    },
  };
}

function reasonOf({ description, message }: ConnectError): string {
  if (typeof description !== "number") return description?.message || message;
  return description > 0 ? `HTTP ${description}` : "no connection";
}

function originRefused(gateway: URL): PartwayError {
  return new PartwayError(
    "forbidden",
    `The gateway at ${gateway} refuses ${globalThis.location?.origin ?? "this address"}. Its operator can add that to the allowed origins.`,
  );
}

function handshake(signal: AbortSignal, socket: Socket, gateway: URL, timeout: number): Promise<Socket> {
  return waitFor(signal, (resolve, reject) => {
    const unreachable = (why: string): void =>
      reject(
        new PartwayError(
          "unavailable",
          `Cannot reach the gateway at ${gateway} (${why}). Check the URL, the network and the allowed origins.`,
        ),
      );
    const timer = setTimeout(unreachable, timeout, "no answer");
    socket.on("connect", () => resolve(socket));
    socket.on("connect_error", (error: ConnectError) => {
      if (error.data?.code) reject(PartwayError.fromBody(error.data));
      // A browser hides why a WebSocket was refused, so only the attempt that polls learns of a refused origin.
      else if (namesRefusedOrigin(error.context?.responseText)) reject(originRefused(gateway));
      else if (socket.active) unreachable(reasonOf(error));
      else reject(new PartwayError("refused", `The server refused the connection: ${error.message}`));
    });
    socket.on("disconnect", unreachable);
    return () => {
      clearTimeout(timer);
      socket.off();
    };
  });
}
