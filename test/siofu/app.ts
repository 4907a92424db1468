import { readdir, readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { createRequire } from "node:module";
import { join } from "node:path";
import express from "express";
import { Server } from "socket.io";
import { io as connect } from "socket.io-client";
import { listen } from "../../infra/ports.ts";
import DropIn from "../../src/client/siofu/index.ts";
import Uploader from "../../src/siofu/index.ts";
import { sha256 } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";
import { tempDir } from "../support/temp.ts";
import { until } from "../support/until.ts";

export const require = createRequire(import.meta.url);

export const SERVER_EVENTS = ["start", "progress", "complete", "saved", "error"];
export const CLIENT_EVENTS = ["choose", "start", "progress", "load", "complete", "error", "cancel"];

export const file = (name, content = name) => new File([content], name);

/** An Express app with a Socket.IO server of its own, which accepts version 2 clients too. */
export async function startHttp(app = express()) {
  const http = createServer(app);
  const io = new Server(http, { allowEIO3: true });
  const url = `http://127.0.0.1:${await listen(http)}`;
  defer(() => {
    http.closeAllConnections();
    return io.close();
  });
  return { app, http, io, url };
}

const snapshot = (file) => ({ ...file, clientDetail: { ...file.clientDetail } });

/** The usual app: an uploader for each connection. It notes every event. */
export async function startApp(options = {}, setUp = (_uploader, _socket) => {}, Class = Uploader) {
  const server = await startHttp(express().use(Class.router));
  const dir = await tempDir();
  const events = [];
  server.io.on("connection", (socket) => {
    const uploader = new Class({ dir, ...options });
    for (const type of SERVER_EVENTS) {
      uploader.on(type, (event) => events.push({ type, ...event, file: snapshot(event.file) }));
    }
    if (setUp(uploader, socket) !== false) uploader.listen(socket);
  });
  return { ...server, dir, events, of: (type) => events.filter((event) => event.type === type) };
}

export async function openSocket(url, options = {}, dial = connect) {
  const socket = dial(url, { forceNew: true, transports: ["websocket"], reconnectionDelay: 20, ...options });
  defer(() => socket.disconnect());
  await new Promise((resolve, reject) => socket.once("connect", resolve).once("connect_error", reject));
  return socket;
}

/** Notes a client's events. `send` waits for its files to end, whichever way. */
export function record(uploader) {
  const events = [];
  for (const type of CLIENT_EVENTS) uploader.addEventListener(type, (event) => void events.push(event));
  const of = (...types) => events.filter((event) => types.includes(event.type));
  const endings = () => of("complete", "error", "cancel");
  const ended = (count = 1) =>
    until(() => endings().length >= count && endings(), { what: `${count} endings` });
  const send = async (...files) => {
    const before = endings().length;
    uploader.submitFiles(files);
    return (await ended(before + files.length)).slice(before);
  };
  return { uploader, events, of, ended, send };
}

export async function dropIn(url, options = {}, socketOptions = {}, dial = connect) {
  const socket = await openSocket(url, socketOptions, dial);
  const uploader = new DropIn(socket, options);
  defer(uploader.destroy);
  return { socket, ...record(uploader) };
}

/** Speaks the original wire message by message. */
export async function rawClient(url, options = {}) {
  const socket = await openSocket(url, options);
  const heard = [];
  socket.onAny((event, message) => heard.push({ action: event.replace("siofu_", ""), ...message }));
  const next = (id, action) =>
    until(
      () => {
        const at = heard.findIndex((each) => each.id === id && (!action || each.action === action));
        return at >= 0 && heard.splice(at, 1)[0];
      },
      { what: `${action ?? "an answer"} for file ${id}`, interval: 2 },
    );
  const ask = (action, message) => {
    socket.emit(`siofu_${action}`, message);
    return next(message.id);
  };
  const chunk = (id, start, content) => ask("progress", { id, start, end: start + content.length, content });
  const send = async (start, content) => {
    await ask("start", { size: content.length, ...start });
    await chunk(start.id, 0, content);
    return ask("done", { id: start.id });
  };
  return { socket, heard, next, ask, chunk, send };
}

/** The SHA-256 of every file under a folder, by path. Hidden drafts count only if asked for. */
export async function filesIn(dir, { drafts = false } = {}) {
  const found = {};
  for (const entry of await readdir(dir, { recursive: true, withFileTypes: true })) {
    if (!entry.isFile() || (!drafts && entry.name.startsWith(".partway-"))) continue;
    const path = join(entry.parentPath, entry.name);
    found[path.slice(dir.length + 1)] = sha256(await readFile(path));
  }
  return found;
}

export function noDrafts(dir) {
  return until(async () => !(await readdir(dir)).some((name) => name.startsWith(".partway-")));
}
