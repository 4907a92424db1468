import type { Socket } from "socket.io";
import { PartwayError } from "../protocol/errors.ts";
import { channel, HELLO } from "../protocol/siofu/channel.ts";
import { type FileId, Wire } from "../protocol/siofu/wire.ts";
import type { Services } from "../transports/services.ts";
import { answerRequests } from "../transports/socket/answer.ts";
import { type UploadConnection, uploadRequests } from "../transports/socket/native.ts";
import { SocketAuth } from "../transports/socket/socket-auth.ts";
import { FileEvents, type UploaderEmitter } from "./file-events.ts";
import type { FileReceiver } from "./file-handler.ts";
import type { StartMessage } from "./messages.ts";
import { NativeUploads } from "./native/uploads.ts";
import { servicesOf } from "./on-gateway.ts";
import { ORIGINAL_REQUESTS, OriginalConnection } from "./original/connection.ts";
import { localUploads } from "./store/local-uploads.ts";

/**
 * Connects one SocketIOFileUpload to one socket. It serves the original client's messages and the native,
 * resumable protocol, and keeps the files under way in both so that the app can abort them.
 */
export class SocketBinding implements FileReceiver {
  native?: "app";
  readonly original: OriginalConnection;
  /** The files under way, by the client's ids. */
  readonly files = new Map<FileId, FileEvents>();
  readonly #uploader: UploaderEmitter;
  readonly #socket: Socket;
  readonly #wire: Wire;
  #connection?: { auth: SocketAuth; services: Services };

  constructor(uploader: UploaderEmitter, socket: Socket) {
    this.#uploader = uploader;
    this.#socket = socket;
    this.#wire = new Wire(socket, uploader);
    this.original = new OriginalConnection(this.#wire, this);
    socket.on("disconnect", () => this.original.disconnected());
  }

  listen(): void {
    if (this.native) return;
    this.native = "app";
    const socket = this.#socket;
    this.#wire.listen(ORIGINAL_REQUESTS, (request, message) => this.original.handleMessage(request, message));
    const topicChannel = channel(socket, this.#wire.topic);
    topicChannel.on(HELLO, (ack: unknown) => typeof ack === "function" && ack());
    this.#serveNative(topicChannel, this.#wire);
    // Also serve Partway's own client, whose events have no topic, unless a gateway or uploader already does.
    queueMicrotask(() => socket.listenerCount("partway:open") === 0 && this.#serveNative(socket));
  }

  /**
   * The socket's authentication and services. They are chosen at the first file, since apps also set an
   * uploader's properties after `listen`.
   */
  connection(): { auth: SocketAuth; services: Services } {
    this.#connection ??= this.#connect(this.#socket);
    return this.#connection;
  }

  createHandler(start: StartMessage, wire: Wire | null = this.#wire): FileEvents {
    const events = new FileEvents(this.#uploader, start, wire ?? undefined);
    this.files.set(start.id, events);
    events.ended.addEventListener("abort", () => {
      if (this.files.get(start.id) === events) this.files.delete(start.id);
    });
    return events;
  }

  #connect(socket: Socket): { auth: SocketAuth; services: Services } {
    const services = this.#services;
    return { auth: new SocketAuth(socket, services.gate), services };
  }

  get #services(): Services {
    const { gateway } = this.#uploader;
    return gateway ? servicesOf(gateway) : localUploads();
  }

  /** Serves the native protocol on the socket, or on one topic's channel of it. */
  #serveNative(socket: Socket, wire?: Wire): void {
    let connection: UploadConnection | undefined;
    const connect = (): UploadConnection => {
      const { auth, services } = this.#connect(socket);
      const createHandler = (start: StartMessage): FileEvents => this.createHandler(start, wire ?? null);
      const uploader = this.#uploader;
      return {
        auth,
        services,
        uploadHandlers: new NativeUploads({ auth, services, wire, uploader, createHandler }),
      };
    };
    answerRequests(
      socket,
      {
        ...uploadRequests(() => (connection ??= connect())),
        "partway:watch": () => {
          throw new PartwayError("forbidden", "An uploader has no watches. Connect to a gateway for them.");
        },
        "partway:unwatch": () => ({}),
      },
      this.#services,
    );
  }
}
