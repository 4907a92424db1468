import { crc32 } from "node:zlib";
import { io, type ManagerOptions, type SocketOptions } from "socket.io-client";
import { formatCrc32 } from "../../src/protocol/upload.ts";
import { defer } from "./cleanup.ts";

export const checksum = (bytes: Uint8Array) => formatCrc32(crc32(bytes));

/** A bare Socket.IO client, for tests that speak the protocol message by message. Closed after the test. */
export async function connectWire(url: string, options: Partial<ManagerOptions & SocketOptions> = {}) {
  const socket = io(url, { transports: ["websocket"], reconnection: false, forceNew: true, ...options });
  defer(() => socket.close());
  const heard: [string, unknown][] = [];
  socket.onAny((name, payload) => heard.push([name, payload]));
  await new Promise<void>((resolve, reject) => socket.once("connect", resolve).once("connect_error", reject));

  const ask = (name: string, request?: unknown) => socket.emitWithAck(`partway:${name}`, request);
  const open = (request: object) =>
    ask("open", { version: 1, key: crypto.randomUUID(), name: "file.bin", ...request });
  /** A whole file in one message. Resolves to the Upload. */
  const put = async (data: Uint8Array, request: object = {}) => {
    const reply = await open({ size: data.length, data, crc32: checksum(data), ...request });
    if (!reply.ok) throw Object.assign(new Error(reply.error.message), reply.error);
    return reply.upload;
  };
  return { socket, heard, ask, open, put };
}
