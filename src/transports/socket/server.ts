import type { Server as HttpServer, IncomingMessage } from "node:http";
import type { Duplex } from "node:stream";
import { Server, type ServerOptions } from "socket.io";
import { SECOND } from "../../base/durations.ts";
import { KiB } from "../../base/sizes.ts";
import { waitAtMost } from "../../base/waiting.ts";
import { publicError } from "../../uploads/index.ts";
import type { Services } from "../services.ts";
import { limitUnsent, pauseWhileUnread } from "./backpressure.ts";
import { PARSERS } from "./parsers.ts";
import { PreAuthLimiter } from "./pre-auth-limiter.ts";

/** A connection keeps its handshake in memory, so it gets less room for headers than other requests do. */
const MAX_HANDSHAKE_SIZE = 32 * KiB;

export interface SocketServerOptions {
  path: string;
  /** The namespace for uploads. A client that has joined it has authenticated. */
  namespace: string;
  parser: keyof typeof PARSERS;
  maxMessageSize: number;
  allowV2: boolean;
  adapter?: ServerOptions["adapter"];
}

export interface SocketServer {
  io: Server;
  /** Drops every connection in the way that makes clients reconnect. */
  close(): Promise<void>;
}

/**
 * Creates the gateway's own Socket.IO server, with origin checks and memory limits. It is used when the app
 * brings no server.
 */
export function createSocketServer(
  http: HttpServer,
  options: SocketServerOptions,
  services: Services,
): SocketServer {
  const { gate, log, uploads } = services;
  const io = new Server(http, {
    path: options.path,
    maxHttpBufferSize: options.maxMessageSize,
    allowEIO3: options.allowV2,
    parser: PARSERS[options.parser],
    ...(options.adapter && { adapter: options.adapter }),
    // CORS does not cover WebSockets, so the origin is judged below, for both transports.
    cors: { origin: true, credentials: true },
    allowRequest(request, decide) {
      try {
        if (uploads.draining) return decide("This node is shutting down.", false);
        if ([request.url, ...request.rawHeaders].join("").length > MAX_HANDSHAKE_SIZE) {
          return decide(`The handshake's URL and headers are over ${MAX_HANDSHAKE_SIZE / KiB} KiB.`, false);
        }
        gate.countHandshake(request);
        gate.checkOrigin(request);
      } catch (error) {
        // A browser hides the reason from its page, which leaves the log as the place to learn it.
        const { code, message } = publicError(error, log);
        if (code === "forbidden") log.warn({}, message);
        return decide(message, false);
      }
      decide(null, true);
    },
  });

  const preAuthLimiter = new PreAuthLimiter(io.engine);
  io.of(options.namespace).on("connection", (socket) => preAuthLimiter.markAuthenticated(socket.conn));
  io.engine.on("connection", limitUnsent);

  // The HTTP server forgets a connection once it is upgraded, yet waits for it when it closes.
  const upgraded = new Set<Duplex>();
  http.on("upgrade", (request: IncomingMessage, connection: Duplex) => {
    if (!request.url?.startsWith(options.path)) return;
    pauseWhileUnread(connection);
    upgraded.add(connection);
    connection.once("close", () => upgraded.delete(connection));
  });

  return {
    io,
    async close() {
      const closings = [...upgraded].map(
        (connection) => new Promise((done) => connection.once("close", done)),
      );
      io.engine.close();
      await waitAtMost(SECOND, Promise.all(closings));
      for (const connection of upgraded) connection.destroy();
    },
  };
}
