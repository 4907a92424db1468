import type { Socket } from "socket.io-client";
import { waitFor } from "../../base/waiting.ts";
import { channel, HELLO } from "../../protocol/siofu/channel.ts";
import { isRecord, type Messages, Wire } from "../../protocol/siofu/wire.ts";
import { Client } from "../client.ts";
import { appSocketSource, type SocketSource } from "../connection/socket-source.ts";
import { UploadQueue } from "../upload/queue.ts";
import { FileUpload, REPLIES, type ReplyAction } from "./file-upload.ts";
import type { ChosenFile, Dispatch, UploaderSettings } from "./types.ts";

/** How long a destroyed uploader still tries to tell the server of its cancelled files. */
const CANCEL_TIMEOUT = 5000;
const HELLO_INTERVAL = 500;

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
  readonly #clients = new Map<string | undefined, { client: Client; detach(): void }>();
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

  /** A Partway client on the page's socket. It speaks under `topic` to an app's uploader, and without to a gateway. */
  #client(topic: string | undefined): Client {
    const known = this.#clients.get(topic);
    if (known) return known.client;
    const view = channel(this.#socket, topic);
    const open: SocketSource["open"] = async (signal, ...rest) => {
      do await this.#sockets.open(signal, ...rest);
      while (topic && !(await serverIsListening(view, signal)));
      return view;
    };
    // The uploader has its own queue, and a page that reloads starts its files anew, as socketio-file-upload does.
    const client = new Client({ ...this.#sockets, open }, { memory: false, concurrency: Infinity });
    this.#clients.set(topic, { client, detach: view.detach });
    return client;
  }

  #queue(): UploadQueue {
    const limit = this.#settings.concurrency >= 1 ? this.#settings.concurrency : Infinity;
    if (this.#currentQueue?.limit !== limit) this.#currentQueue = { limit, queue: new UploadQueue(limit) };
    return this.#currentQueue.queue;
  }
}

/**
 * Asks until the server's uploader answers, and resolves to false on a disconnect. An app may call `listen`
 * some time after a reconnect, and an earlier open request would be lost.
 */
function serverIsListening(socket: Socket, signal: AbortSignal): Promise<boolean> {
  return waitFor<boolean>(signal, (resolve) => {
    const ask = (): unknown => (socket.connected ? socket.emit(HELLO, () => resolve(true)) : resolve(false));
    const timer = setInterval(ask, HELLO_INTERVAL);
    ask();
    return () => clearInterval(timer);
  });
}
