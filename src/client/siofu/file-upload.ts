import type { Socket } from "socket.io-client";
import { ignore, waitFor } from "../../base/waiting.ts";
import { hasCode } from "../../protocol/errors.ts";
import { PROTOCOL_VERSION } from "../../protocol/messages.ts";
import type { Messages, Wire } from "../../protocol/siofu/wire.ts";
import type { Meta } from "../../protocol/upload.ts";
import type { Client } from "../client.ts";
import type { SocketSource } from "../connection/socket-source.ts";
import { messageOf } from "../failures.ts";
import type { UploadQueue } from "../upload/queue.ts";
import type { UploadTask } from "../upload/upload-task.ts";
import { type Encoding, encodingOf, pieces } from "./encoding.ts";
import { FileEventReporter } from "./file-event-reporter.ts";
import type { ChosenFile, Dispatch, UploaderSettings } from "./types.ts";

export const REPLIES = ["ready", "chunk", "complete", "error"] as const;
export type ReplyAction = (typeof REPLIES)[number];

export interface FileUploadParts {
  socket: Socket;
  sockets: SocketSource;
  wire: Wire;
  settings: UploaderSettings;
  /** The most bytes in a native message, if the page has set a chunk size. */
  chunkLimit?: number;
  client(server: "gateway" | "app"): Client;
  dispatch: Dispatch;
}

/**
 * Sends one file for the socketio-file-upload class. It begins with that library's `_start` message, plus an
 * offer of Partway's native protocol. A Partway server accepts the offer and the original server ignores it,
 * so no timeout is needed to tell them apart.
 */
export class FileUpload {
  readonly file: ChosenFile;
  readonly #parts: FileUploadParts;
  readonly #start: Messages["start"];
  readonly #encoding: Encoding;
  readonly #step: number;
  readonly #offersNative: boolean;
  readonly #events: FileEventReporter;
  #awaited?: { action: ReplyAction; resolve(message: unknown): void };
  #task?: UploadTask;
  #stage: "waiting" | "sending" | "sent" = "waiting";
  #cancelled = false;

  constructor(id: number, file: ChosenFile, parts: FileUploadParts) {
    const { settings } = parts;
    const { name = "blob", size, lastModified: mtime, meta } = file;
    this.file = file;
    this.#parts = parts;
    this.#encoding = encodingOf(settings);
    this.#step = settings.chunkSize > 0 ? Math.ceil(settings.chunkSize) : size;
    this.#offersNative = this.#encoding === "binary" && !settings.wrapData && !settings.exposePrivateFunction;
    this.#events = new FileEventReporter(file, this.#step, settings.useText, parts.dispatch);
    // Pages reuse one object for several files, and this file may wait in the queue.
    this.#start = {
      id,
      name,
      size,
      mtime,
      meta: snapshot(meta),
      encoding: settings.useText ? "text" : "octet",
    };
  }

  /** Resolves when the file has ended and the server has been told. Never rejects. */
  async run(queue: UploadQueue): Promise<void> {
    try {
      await queue.run(this.#events.ended, () => this.#send());
    } catch (error) {
      if (this.#cancelled && hasCode(error, "cancelled")) this.#events.cancelled();
      else this.#events.fail(messageOf(error));
      this.#interrupt();
    }
  }

  receive(action: ReplyAction, message: Messages[ReplyAction]): void {
    if ("name" in message) this.#events.name = message.name;
    if (action === this.#awaited?.action) this.#awaited.resolve(message);
    if (action !== "complete" && action !== "error") return;
    const verdict = action === "complete" ? (message as Messages["complete"]) : undefined;
    this.#stage = "sent";
    if (!verdict?.success) void this.#task?.cancel();
    if (!verdict?.success && this.#cancelled) this.#events.cancelled();
    else if (verdict) void this.#events.complete(verdict.success, verdict.detail);
    else this.#events.fail((message as Messages["error"]).message);
  }

  /** Cancels the upload. A file that has already been sent whole may still complete. */
  cancel(): void {
    this.#cancelled = true;
    if (this.#task) void this.#task.cancel();
    else if (this.#stage !== "sent") this.#events.cancelled();
  }

  /** For `destroy`: like `cancel`, but waits for nothing. */
  cancelWithoutWaiting(): void {
    this.cancel();
    this.#events.cancelled();
  }

  async #send(): Promise<void> {
    const { sockets, wire } = this.#parts;
    let ready: Messages["ready"] | undefined;
    while (!ready) {
      await sockets.open(this.#events.ended, async () => undefined, 0);
      this.#events.ended.throwIfAborted();
      this.#stage = "sending";
      const start = this.#offersNative ? { ...this.#start, partway: PROTOCOL_VERSION } : this.#start;
      ready = await this.#request("ready", () => wire.send("start", start));
    }
    this.#events.ended.throwIfAborted();
    await (ready.partway ? this.#sendNatively(ready.partway) : this.#sendChunkByChunk());
  }

  /**
   * Sends the file over the native protocol. An app's uploader reports the result in a `_complete` message
   * with the app's detail. A gateway sends none, so the completed upload is the detail.
   */
  async #sendNatively(server: "gateway" | "app"): Promise<void> {
    const { name, meta } = this.#start;
    this.#stage = "sent";
    this.#task = this.#parts.client(server).upload(this.file, {
      name,
      meta: (server === "app" ? this.#start : meta) as Meta,
      chunkSize: this.#parts.chunkLimit,
    });
    this.#task.on("progress", ({ received }) => this.#events.advance(received));
    await this.#events.complete(true, { ...(await this.#task.done) });
    await this.#untilEnded();
  }

  async #sendChunkByChunk(): Promise<void> {
    const { wire } = this.#parts;
    const { id } = this.#start;
    const { size } = this.file;
    for await (const piece of pieces(this.file, this.#step, this.#encoding)) {
      this.#events.ended.throwIfAborted();
      const last = piece.end === size;
      const answer = await this.#request(last ? "complete" : "chunk", () => {
        wire.send("progress", { id, size, ...piece });
        if (last) this.#stage = "sent";
        if (last) wire.send("done", { id });
        this.#events.advance(piece.end);
      });
      if (!answer) {
        throw new Error(
          "The connection was lost, and this upload cannot resume. Send the file again. If that fails too, chunkSize may be over the server's message limit.",
        );
      }
    }
    await this.#untilEnded();
  }

  /** Calls `send` and waits for the reply `action`. Resolves to undefined if the connection is lost first. */
  #request<A extends ReplyAction>(action: A, send: () => void): Promise<Messages[A] | undefined> {
    const { socket } = this.#parts;
    return waitFor(this.#events.ended, (resolve) => {
      const lost = (): void => resolve(undefined);
      this.#awaited = { action, resolve };
      socket.on("disconnect", lost);
      // A listener that `send` sets off may end the file, so the wait must be in place first.
      if (socket.connected) queueMicrotask(send);
      else lost();
      return () => socket.off("disconnect", lost);
    });
  }

  #untilEnded(): Promise<void> {
    return waitFor(this.#events.ended, () => ignore).catch(ignore);
  }

  #interrupt(): void {
    const { socket, wire } = this.#parts;
    if (this.#stage === "sending" && socket.connected)
      wire.send("done", { id: this.#start.id, interrupt: true });
  }
}

function snapshot(meta: unknown): unknown {
  return meta?.constructor === Object ? { ...meta } : meta;
}
