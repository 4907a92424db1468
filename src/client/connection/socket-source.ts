import type { Socket } from "socket.io-client";
import { waitFor } from "../../base/waiting.ts";
import { type ErrorBody, PartwayError } from "../../protocol/errors.ts";
import { MAX_CHUNK_SIZE } from "../../protocol/messages.ts";

export const IN_NODE = !!globalThis.process?.versions?.node;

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
 * The members of engine.io's client that its types leave out. The name of the payload limit depends on its
 * version.
 */
interface Engine {
  _maxPayload?: number;
  maxPayload?: number;
  transport?: { name: string; ws?: { bufferedAmount: number; terminate?(): void } };
  close(): void;
}

const engineOf = (socket: Socket): Engine | undefined => socket.io.engine as unknown as Engine | undefined;

const maxPayloadOf = (socket: Socket): number | undefined =>
  engineOf(socket)?._maxPayload ?? engineOf(socket)?.maxPayload;

/**
 * Supplies the app's own socket. The app connects, reconnects and closes it; the client only waits until it
 * is connected. The exception is a socket whose reconnect was refused for an expired token: Socket.IO gives up
 * on that, so the client connects it again, with its own token if it has one.
 */
export function appSocketSource(socket: Socket): SocketSource {
  if (!tokenExpired.has(socket)) {
    tokenExpired.set(socket, false);
    socket.on("connect", () => tokenExpired.set(socket, false));
    socket.on("connect_error", ({ data }: ConnectError) => {
      if (data?.code === "token_expired") tokenExpired.set(socket, true);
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

/** The most bytes in one message. Beyond its limit a server closes the connection and gives no reason. */
export function messageLimit(socket: Socket): number {
  const engine = engineOf(socket);
  const limit = maxPayloadOf(socket) ?? 1e6;
  const decoded = engine?.transport?.name === "polling" ? limit * 0.75 : limit;
  return Math.min(Math.floor(decoded) - 1024, 2 * MAX_CHUNK_SIZE);
}

export function isWebSocket(socket: Socket): boolean {
  return engineOf(socket)?.transport?.name === "websocket";
}

/**
 * Whether Node's WebSocket already has more than a chunk unsent. Further chunks would wait in memory long
 * enough to make garbage collection costly.
 */
export function isBackedUp(socket: Socket): boolean {
  return IN_NODE && (engineOf(socket)?.transport?.ws?.bufferedAmount ?? 0) > MAX_CHUNK_SIZE;
}

/** Closes the transport without waiting for a peer that will never answer. */
export function closeTransport(socket: Socket): void {
  const engine = engineOf(socket);
  const webSocket = engine?.transport?.ws;
  engine?.close();
  webSocket?.terminate?.();
}

/**
 * Converts bytes to a form that this socket sends as binary. Socket.IO's own parser takes any typed array,
 * but msgpack's takes only a Buffer or, in browsers, an ArrayBuffer. Clients too old to know the payload
 * limit need the same: they send a typed array as JSON, or send the whole buffer under it.
 */
export function asBinary(socket: Socket, bytes: Uint8Array): Uint8Array | ArrayBuffer {
  if (!socket.io.opts.parser && maxPayloadOf(socket) !== undefined) return bytes;
  return IN_NODE
    ? globalThis.Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
    : bytes.slice().buffer;
}
