import { randomUUID } from "node:crypto";
import { createServer } from "node:http";
import { crc32 } from "node:zlib";
import { Server } from "socket.io";
import { io } from "socket.io-client";
import { listen } from "../../infra/ports.ts";
import { createClient } from "../../src/client/index.ts";
import { formatCrc32 } from "../../src/protocol/upload.ts";
import { defer } from "../support/cleanup.ts";

export const checksum = (data) => formatCrc32(crc32(data));

/** Speaks the wire protocol with no retries, so that every refusal shows. Rejects if it is turned away. */
export async function connect({ url }, token?, options = {}) {
  const socket = io(url, {
    auth: { token },
    transports: ["websocket"],
    reconnection: false,
    forceNew: true,
    ...options,
  });
  defer(() => socket.close());
  await new Promise((resolve, reject) => {
    socket.once("connect", resolve).once("connect_error", (error) => reject(error.data ?? error));
  });
  const heard = { update: [], unwatched: [] };
  for (const [name, list] of Object.entries(heard)) socket.on(`partway:${name}`, (news) => list.push(news));

  async function ask(name, request = {}) {
    const reply = await socket.emitWithAck(`partway:${name}`, request);
    if (reply.ok) return reply;
    throw reply.error;
  }
  const open = async (fields = {}) =>
    (await ask("open", { version: 1, key: randomUUID(), name: "a.txt", size: 10, ...fields })).upload;
  const put = (content, fields = {}) => {
    const data = Buffer.from(content);
    return open({ size: data.length, data, crc32: checksum(data), ...fields });
  };
  return { socket, heard, ask, open, put };
}

/** A Socket.IO server as an app would bring it: anyone can connect. */
export async function appSocketServer(options = {}) {
  const server = new Server(createServer(), options);
  defer(() => server.close());
  return { io: server, url: `http://127.0.0.1:${await listen(server.httpServer)}` };
}

export function clientFor({ url }, token) {
  const client = createClient({ url, token });
  defer(() => client.close());
  return client;
}

export function http({ url }, line, token?, headers = {}) {
  const [method, path] = line.split(" ");
  return fetch(url + path, {
    method,
    headers: { ...(token && { authorization: `Bearer ${token}` }), ...headers },
  });
}

export const json = async (...request) => (await http(...request)).json();

export const contentOf = async (gateway, { id }, token) =>
  Buffer.from(await (await http(gateway, `GET /v1/uploads/${id}/content`, token)).arrayBuffer());

/** The code of a refusal, or "ok". */
export const outcome = (request) =>
  request.then(
    () => "ok",
    (error) => error.code,
  );
