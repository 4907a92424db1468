import { EventEmitter } from "node:events";
import { readFile } from "node:fs/promises";
import type { IncomingMessage, RequestListener, Server, ServerResponse } from "node:http";
import type { Socket } from "socket.io";
import { HOUR } from "../base/durations.ts";
import { type AnySocket, DEFAULT_TOPIC, type FileId, type Wrapping } from "../protocol/siofu/wire.ts";
import type { OriginalRequest } from "./original/connection.ts";
import { SocketBinding } from "./socket-binding.ts";
import type { UploaderEvents, UploaderSettings } from "./types.ts";

export type { FileInfo, UploaderEvents } from "./types.ts";
export type UploaderOptions = Partial<UploaderSettings>;

/** The folder of the built client script. This path reaches it from both src/ and dist/. */
const BUILT = new URL("../../dist/browser/siofu/", import.meta.url);

const SCRIPT = { file: "client.js", type: "text/javascript; charset=utf-8" };
const MAP = { file: "client.js.map", type: "application/json" };

type Relay = (socket: AnySocket, message: unknown) => void;

/**
 * A drop-in replacement for socketio-file-upload's server class, called the "uploader" in this folder. It
 * takes files on the sockets given to `listen`, saves them in `dir` or through `gateway`, and emits events.
 */
class SocketIOFileUpload extends EventEmitter<UploaderEvents> implements UploaderSettings {
  static clientPath = "/siofu/client.js";

  /** Middleware that serves the client script. */
  static router(request: IncomingMessage, response: ServerResponse, next: () => void): void {
    if (!serveScript(SocketIOFileUpload.clientPath, request, response)) next();
  }

  /** Serves the client script from a plain server, whose own handlers then do not see that request. */
  static listen(server: Pick<Server, "listeners" | "removeAllListeners" | "on">): void {
    const handlers = server.listeners("request") as RequestListener[];
    server.removeAllListeners("request");
    server.on("request", (request, response) =>
      SocketIOFileUpload.router(request, response, () => {
        for (const handler of handlers) handler.call(server, request, response);
      }),
    );
  }

  dir: string | null;
  gateway: object | null;
  mode: number | string;
  maxFileSize: number | null;
  overwrite: boolean;
  resumeWindow: number;
  emitChunkFail: boolean;
  topicName: string;
  wrapData: boolean | Wrapping;
  exposePrivateFunction: boolean;
  uploadValidator: UploaderSettings["uploadValidator"];
  readonly #bindings = new WeakMap<AnySocket, SocketBinding>();

  constructor(options?: UploaderOptions | null) {
    super();
    this.dir = options?.dir || null;
    this.gateway = options?.gateway ?? null;
    this.mode = options?.mode || "0666";
    this.maxFileSize = options?.maxFileSize || null;
    this.overwrite = options?.overwrite ?? false;
    this.resumeWindow = options?.resumeWindow ?? HOUR;
    this.emitChunkFail = options?.emitChunkFail ?? false;
    this.topicName = options?.topicName || DEFAULT_TOPIC;
    this.wrapData = options?.wrapData ?? false;
    this.exposePrivateFunction = options?.exposePrivateFunction ?? false;
    this.uploadValidator = options?.uploadValidator ?? ((_event, callback) => callback(true));
  }

  /** Takes uploads on this socket, from either client. */
  readonly listen = (socket: AnySocket): void => this.#bindingOf(socket).listen();

  /** Ends a file that is under way on this socket, and tells its client. Throws if there is none. */
  readonly abort = (id: FileId, socket: AnySocket): void => {
    if (!socket) throw new Error("Please pass the socket instance as the second argument to abort()");
    const files = [...(this.#bindings.get(socket)?.files ?? [])];
    // An id that has been through a URL or a data attribute comes back as text.
    const events = files.find(([each]) => String(each) === String(id))?.[1];
    if (!events) throw new Error(`File with specified ID does not exist: ${id}`);
    events.abort();
  };

  /** With `exposePrivateFunction`, these three take the messages that the app has received by itself. */
  get uploadStart(): Relay | undefined {
    return this.#relay("start");
  }

  get uploadProgress(): Relay | undefined {
    return this.#relay("progress");
  }

  get uploadDone(): Relay | undefined {
    return this.#relay("done");
  }

  #relay(request: OriginalRequest): Relay | undefined {
    if (!this.exposePrivateFunction) return undefined;
    return (socket, message) => this.#bindingOf(socket).original.handleMessage(request, message);
  }

  #bindingOf(socket: AnySocket): SocketBinding {
    const binding = this.#bindings.get(socket) ?? new SocketBinding(this, socket as Socket);
    this.#bindings.set(socket, binding);
    return binding;
  }
}

/** Answers a request for the client script at `path`, or for its source map. False for any other. */
function serveScript(path: string, request: IncomingMessage, response: ServerResponse): boolean {
  const asked = request.url?.replace(/\?.*/, "");
  const asset =
    asked === path ? SCRIPT : asked === path.slice(0, path.lastIndexOf("/") + 1) + MAP.file ? MAP : undefined;
  if (!asset) return false;
  const send = (status: number, type: string, body: Buffer | string): void => {
    // A handler that the app added later may have answered first.
    if (response.headersSent) return;
    response.writeHead(status, { "content-type": type, "x-content-type-options": "nosniff" }).end(body);
  };
  readFile(new URL(asset.file, BUILT)).then(
    (body) => send(200, asset.type, body),
    () => send(500, "text/plain", "The client script is missing. Keep partway out of the server's bundle."),
  );
  return true;
}

// The last name makes `require("partway/siofu")` return the class itself.
export { SocketIOFileUpload as default, SocketIOFileUpload as "module.exports" };
