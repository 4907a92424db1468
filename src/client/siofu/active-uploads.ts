import type { Socket } from "socket.io-client";
import { isRecord, type Messages, Wire } from "../../protocol/siofu/wire.ts";
import type { Client } from "../client.ts";
import { appSocketSource, type SocketSource } from "../connection/socket-source.ts";
import { UploadQueue } from "../upload/queue.ts";
import { clientOn } from "./clients.ts";
import { FileUpload, REPLIES, type ReplyAction } from "./file-upload.ts";
import type { ChosenFile, Dispatch, UploaderSettings } from "./types.ts";

/** How long a destroyed uploader still tries to tell the server of its cancelled files. */
const CANCEL_TIMEOUT = 5000;

/**
 * The page-wide counters for uploader and file ids. socketio-file-upload uses the same global, so both
 * scripts can share a socket.
 */
export function counters(): { instances: number; downloads: number } {
  const scope = globalThis as { siofu_global?: ReturnType<typeof counters> };
  scope.siofu_global ??= { instances: 0, downloads: 0 };
  return scope.siofu_global;
}

/**
 * The uploads that one `SocketIOFileUpload` has under way. It queues them, and routes the server's replies to
 * each by file id.
 */
export class ActiveUploads {
  readonly #socket: Socket;
  readonly #sockets: SocketSource;
  readonly #settings: UploaderSettings;
  readonly #dispatch: Dispatch;
  readonly #uploads = new Map<unknown, FileUpload>();
  readonly #runs = new Set<Promise<void>>();
  readonly #clients = new Map<string | undefined, ReturnType<typeof clientOn>>();
  /**
   * The functions that stop listening, one for each topic and wrapping, since a page may change those at any
   * time.
   */
  readonly #listening = new Map<string, () => void>();
  #currentQueue?: { limit: number; queue: UploadQueue };

  constructor(socket: Socket, settings: UploaderSettings, dispatch: Dispatch) {
    this.#socket = socket;
    this.#sockets = appSocketSource(socket);
    this.#settings = settings;
    this.#dispatch = dispatch;
  }

  send(file: ChosenFile, chunkLimit: number | undefined): void {
    const id = counters().downloads++;
    const wire = this.#wire();
    const upload = new FileUpload(id, file, {
      socket: this.#socket,
      sockets: this.#sockets,
      wire,
      settings: this.#settings,
      chunkLimit,
      client: (server) => this.#client(server === "app" ? wire.topic : undefined),
      dispatch: this.#dispatch,
    });
    this.#uploads.set(id, upload);
    const run = upload.run(this.#queue()).then(() => {
      this.#uploads.delete(id);
      this.#runs.delete(run);
    });
    this.#runs.add(run);
  }

  receive(action: ReplyAction, message: unknown): void {
    if (isRecord(message)) this.#uploads.get(message.id)?.receive(action, message as Messages[ReplyAction]);
  }

  cancel(file?: Blob): void {
    for (const upload of this.#uploads.values()) if (!file || upload.file === file) upload.cancel();
  }

  close(): void {
    for (const upload of this.#uploads.values()) upload.cancelWithoutWaiting();
    for (const stop of this.#listening.values()) stop();
    for (const { detach } of this.#clients.values()) detach();
    const closeClients = (): void => {
      clearTimeout(timer);
      for (const { client } of this.#clients.values()) client.close();
    };
    const timer = setTimeout(closeClients, CANCEL_TIMEOUT);
    void Promise.all(this.#runs).then(closeClients);
  }

  #wire(): Wire {
    const { topicName, wrapData } = this.#settings;
    const wire = new Wire(this.#socket, this.#settings);
    const dialect = JSON.stringify([topicName, isRecord(wrapData) ? wrapData.unwrapKey : wrapData]);
    if (!this.#listening.has(dialect)) {
      this.#listening.set(
        dialect,
        wire.listen(REPLIES, (action, message) => this.receive(action, message)),
      );
    }
    return wire;
  }

  #client(topic: string | undefined): Client {
    const made = this.#clients.get(topic) ?? clientOn(this.#socket, topic);
    this.#clients.set(topic, made);
    return made.client;
  }

  #queue(): UploadQueue {
    const limit = this.#settings.concurrency >= 1 ? this.#settings.concurrency : Infinity;
    if (this.#currentQueue?.limit !== limit) this.#currentQueue = { limit, queue: new UploadQueue(limit) };
    return this.#currentQueue.queue;
  }
}
