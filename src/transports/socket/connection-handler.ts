import type { Namespace, Socket } from "socket.io";
import { PartwayError } from "../../protocol/errors.ts";
import { draining, publicError } from "../../uploads/index.ts";
import type { Services } from "../services.ts";
import { serveNative } from "./native.ts";
import { SocketAuth } from "./socket-auth.ts";
import { closeUnlessRenewed } from "./token-expiry.ts";
import type { WatchHandlers } from "./watch-handlers.ts";

/** Attaches a further protocol to a socket, beside the native one. */
export type SocketProtocol = (auth: SocketAuth) => void;

/** Serves the native protocol, and any further ones, on every socket of one Socket.IO namespace. */
export class ConnectionHandler {
  readonly #namespace: Namespace;
  readonly #services: Services;
  readonly #protocols: readonly SocketProtocol[];
  readonly #auths = new WeakMap<Socket, SocketAuth>();
  readonly #watchesBySocket = new Map<Socket, WatchHandlers>();

  constructor(namespace: Namespace, services: Services, protocols: readonly SocketProtocol[] = []) {
    this.#namespace = namespace;
    this.#services = services;
    this.#protocols = protocols;
    namespace.on("connection", this.#serve);
    for (const socket of namespace.sockets.values()) this.#serve(socket);
  }

  /**
   * Refuses connections that are unauthenticated, over a limit, or made during shutdown, and closes those whose
   * tokens have expired. Use this only on the gateway's own server, since an app's sockets do other things too.
   */
  guardConnections(maxConnections: number): void {
    const { gate, uploads, log } = this.#services;
    const admit = async (socket: Socket): Promise<void> => {
      if (uploads.draining) throw draining();
      gate.countConnection(socket.request);
      await this.#authOf(socket).caller();
      if (this.#watchesBySocket.size >= maxConnections) {
        throw new PartwayError("busy", "This node has all the connections it can take.", {
          retryAfter: 1000,
        });
      }
    };
    this.#namespace.use((socket, next) => {
      admit(socket).then(
        () => next(),
        (error) => next(toConnectError(publicError(error, log))),
      );
    });
    this.#namespace.on("connection", (socket) => closeUnlessRenewed(this.#authOf(socket)));
  }

  /**
   * Ends every watch so that clients watch again. Call this when updates from other nodes may have been lost.
   */
  restartWatches(): void {
    const reason = new PartwayError("unavailable", "Updates were interrupted. Watch again.");
    for (const watchHandlers of this.#watchesBySocket.values()) watchHandlers.end(reason);
  }

  close(): void {
    this.#namespace.off("connection", this.#serve);
  }

  readonly #serve = (socket: Socket): void => {
    const auth = this.#authOf(socket);
    this.#watchesBySocket.set(socket, serveNative(auth, this.#services).watchHandlers);
    socket.once("disconnect", () => this.#watchesBySocket.delete(socket));
    for (const serve of this.#protocols) serve(auth);
  };

  #authOf(socket: Socket): SocketAuth {
    const auth = this.#auths.get(socket) ?? new SocketAuth(socket, this.#services.gate);
    this.#auths.set(socket, auth);
    return auth;
  }
}

/** Wraps an error for Socket.IO middleware, which passes only its message and `data` to the client. */
export function toConnectError(error: PartwayError): Error {
  return Object.assign(new Error(error.message), { data: error.toJSON() });
}
