import type { Socket } from "socket.io";
import { channel, HELLO } from "../client/siofu/channel.ts";
import { type FileId, Wire } from "../client/siofu/wire.ts";
import { PartwayError } from "../protocol/errors.ts";
import type { Services } from "../transports/services.ts";
import type { Host } from "../transports/siofu/arrival.ts";
import { Desk, REQUESTS } from "../transports/siofu/desk.ts";
import type { Start } from "../transports/siofu/messages.ts";
import { answer } from "../transports/socket/answer.ts";
import { Visitor } from "../transports/socket/visitor.ts";
import { Incoming, type Uploader } from "./incoming.ts";
import { borrow } from "./lending.ts";
import { localUploads } from "./local-uploads.ts";
import { Resumable } from "./resumable.ts";

/** One uploader on one socket. */
export class Post implements Host {
  native?: "app";
  readonly desk: Desk;
  /** The files under way, by the client's ids. */
  readonly files = new Map<FileId, Incoming>();
  readonly #uploader: Uploader;
  readonly #socket: Socket;
  readonly #wire: Wire;
  #connection?: { visitor: Visitor; services: Services };

  constructor(uploader: Uploader, socket: Socket) {
    this.#uploader = uploader;
    this.#socket = socket;
    this.#wire = new Wire(socket, uploader);
    this.desk = new Desk(this.#wire, this);
    socket.on("disconnect", () => this.desk.disconnected());
  }

  listen(): void {
    if (this.native) return;
    this.native = "app";
    const socket = this.#socket;
    this.#wire.listen(REQUESTS, (request, message) => this.desk.hear(request, message));
    const topical = channel(socket, this.#wire.topic);
    topical.on(HELLO, (ack: unknown) => typeof ack === "function" && ack());
    this.#serve(topical, this.#wire);
    // The plain names are for Partway's own client, unless a gateway or another uploader answers to them.
    queueMicrotask(() => socket.listenerCount("partway:open") === 0 && this.#serve(socket));
  }

  /** Not before the first file, since apps set an uploader's properties after `listen` too. */
  connection(): { visitor: Visitor; services: Services } {
    this.#connection ??= this.#connect(this.#socket);
    return this.#connection;
  }

  meet(start: Start, wire: Wire | null = this.#wire): Incoming {
    const incoming = new Incoming(this.#uploader, start, wire ?? undefined);
    this.files.set(start.id, incoming);
    incoming.ended.addEventListener("abort", () => {
      if (this.files.get(start.id) === incoming) this.files.delete(start.id);
    });
    return incoming;
  }

  #connect(socket: Socket): { visitor: Visitor; services: Services } {
    const services = this.#services;
    return { visitor: new Visitor(socket, services.gate), services };
  }

  get #services(): Services {
    const { gateway } = this.#uploader;
    return gateway ? borrow(gateway) : localUploads();
  }

  #serve(socket: Socket, wire?: Wire): void {
    let served: { visitor: Visitor; files: Resumable } | undefined;
    const lazily = (): NonNullable<typeof served> => {
      if (served) return served;
      const { visitor, services } = this.#connect(socket);
      const meet = (start: Start): Incoming => this.meet(start, wire ?? null);
      const resumeWindow = (): number => this.#uploader.resumeWindow;
      served = { visitor, files: new Resumable({ visitor, services, wire, meet, resumeWindow }) };
      return served;
    };
    answer(
      socket,
      {
        "partway:auth": async ({ token }) => {
          this.#services.gate.countConnection(socket.request);
          return { owner: (await lazily().visitor.setToken(token)).owner };
        },
        "partway:open": (request) => lazily().files.open(request),
        "partway:chunk": (request) => lazily().files.chunk(request),
        "partway:finish": (request) => lazily().files.finish(request),
        "partway:pause": (request) => lazily().files.pause(request),
        "partway:cancel": (request) => lazily().files.cancel(request),
        "partway:watch": () => {
          throw new PartwayError("forbidden", "An uploader has no watches. Connect to a gateway for them.");
        },
        "partway:unwatch": () => ({}),
      },
      this.#services,
    );
  }
}
