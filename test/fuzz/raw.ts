import { once } from "node:events";
import { get } from "node:http";
import type { Socket } from "node:net";
import msgpack from "socket.io-msgpack-parser";
import * as json from "socket.io-parser";
import { defer } from "../support/cleanup.ts";

export const CLIENT_PARSERS = { default: json, msgpack };
export type ParserName = keyof typeof CLIENT_PARSERS;

const [TEXT, BINARY] = [1, 2];
export const PING = 9;
const CLOSE = Buffer.from([0x88, 0]);

/** A WebSocket frame. A mask of zeros leaves the payload as it is. */
export function frame(payload: string | Buffer, opcode = typeof payload === "string" ? TEXT : BINARY) {
  const data = Buffer.from(payload);
  const lengthSize = data.length < 126 ? 0 : data.length < 2 ** 16 ? 2 : 8;
  const head = Buffer.alloc(2 + lengthSize + 4);
  head[0] = 0x80 | opcode;
  head[1] = 0x80 | { 0: data.length, 2: 126, 8: 127 }[lengthSize];
  if (lengthSize === 2) head.writeUInt16BE(data.length, 2);
  if (lengthSize === 8) head.writeUInt32BE(data.length, 6);
  return Buffer.concat([head, data]);
}

/** The Engine.IO messages of a Socket.IO packet, which need not be valid. */
export function encode(parser: ParserName, packet: object): (string | Buffer)[] {
  const messages = new CLIENT_PARSERS[parser].Encoder().encode({ nsp: "/", ...packet });
  return messages.map((message) => (typeof message === "string" ? `4${message}` : Buffer.from(message)));
}

export const framed = (parser: ParserName, packet: object) =>
  Buffer.concat(encode(parser, packet).map((message) => frame(message)));

/** An Engine.IO WebSocket with no client library on it, so that it can send anything and read nothing. */
export async function connectRaw(target: { url: string; parser: ParserName; token: string }) {
  const headers = {
    connection: "upgrade",
    upgrade: "websocket",
    "sec-websocket-version": "13",
    "sec-websocket-key": btoa("sixteen bytes..."),
  };
  const request = get(`${target.url}/socket.io/?EIO=4&transport=websocket`, { headers, agent: false });
  const [, socket, head] = (await once(request, "upgrade")) as [unknown, Socket, Buffer];
  defer(() => socket.destroy());
  const closed = new Promise<false>((resolve) =>
    socket.on("error", () => {}).once("close", () => resolve(false)),
  );
  socket.setNoDelay().on("data", (data) => data.subarray(-2).equals(CLOSE) && socket.destroy());
  // Engine.IO's greeting comes first.
  if (head.length === 0) await Promise.race([closed, new Promise((heard) => socket.once("data", heard))]);

  /** Sends bytes, and resolves to whether a text was heard before the connection closed. */
  function exchange(bytes: Buffer, text: string) {
    socket.write(bytes);
    return Promise.race([
      closed,
      new Promise<true>((resolve) => {
        const hear = (data: Buffer) => {
          if (!data.includes(text)) return;
          socket.off("data", hear);
          resolve(true);
        };
        socket.on("data", hear);
      }),
    ]);
  }

  return {
    socket,
    closed,
    exchange,
    join: () => exchange(framed(target.parser, { type: 0, data: { token: target.token } }), "sid"),
    /** Resolves to whether the gateway still answers after these bytes. */
    survives: (bytes: Buffer) =>
      exchange(
        Buffer.concat([bytes, framed(target.parser, { type: 0, nsp: "/still-there" })]),
        "/still-there",
      ),
  };
}
