import type { Socket } from "socket.io-client";
import { waitFor } from "../../base/waiting.ts";
import { type ErrorBody, PartwayError } from "../../protocol/errors.ts";

/** Supplies connected sockets: either new ones that the client opens, or the socket that the app already has. */
export interface SocketSource {
  /** Whether the sockets are the client's own. They carry the token in their handshake. */
  readonly owned: boolean;
  /** Names the gateway, to keep its bookmarks apart from another's. */
  readonly address: string;
  open(signal: AbortSignal, fetchToken: () => Promise<string | undefined>, failures: number): Promise<Socket>;
}

type ConnectError = Error & { data?: ErrorBody };

/** For each app's socket, whether the gateway has refused its handshake's token as expired since it was last connected. */
const tokenExpired = new WeakMap<Socket, boolean>();

/**
 * Supplies the app's own socket. The app connects, reconnects and closes it; the client only waits until it
 * is connected. The exception is a socket whose reconnect was refused for an expired token: Socket.IO gives up
 * on that, so the client connects it again, with its own token if it has one.
 */
export function appSocketSource(socket: Socket): SocketSource {
  if (!tokenExpired.has(socket)) {
    tokenExpired.set(socket, false);
    socket.on("connect_error", ({ data }: ConnectError) => {
      if (data?.code !== "token_expired" || tokenExpired.get(socket)) return;
      tokenExpired.set(socket, true);
      socket.once("connect", () => tokenExpired.set(socket, false));
    });
  }
  const { uri, opts } = socket.io as unknown as { uri?: string; opts: { path?: string } };
  return {
    owned: false,
    address: `${uri} ${opts.path}`,
    async open(signal, fetchToken) {
      while (!socket.connected) {
        const reviving = tokenExpired.get(socket);
        const token = reviving && (await fetchToken());
        if (socket.connected) break;
        await waitFor(signal, (resolve, reject) => {
          const refused = ({ data }: ConnectError): void =>
            reviving && data?.code ? reject(PartwayError.fromBody(data)) : resolve();
          socket.on("connect", resolve);
          socket.on("connect_error", refused);
          if (token && typeof socket.auth !== "function") socket.auth = { ...socket.auth, token };
          if (reviving && !socket.active) socket.connect();
          return () => {
            socket.off("connect", resolve);
            socket.off("connect_error", refused);
          };
        });
      }
      return socket;
    },
  };
}
