// What the client needs to know of the transport under a Socket.IO socket.
import type { Socket } from "socket.io-client";
import { MAX_CHUNK_SIZE } from "../../protocol/messages.ts";

export const IN_NODE = !!globalThis.process?.versions?.node;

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
