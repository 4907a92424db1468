import { randomUUID } from "node:crypto";
import { crc32 } from "node:zlib";
import { io, type Socket } from "socket.io-client";
import { PartwayError } from "../../src/protocol/errors.ts";
import { MAX_CHUNK_SIZE, PROTOCOL_VERSION } from "../../src/protocol/messages.ts";
import { formatCrc32 } from "../../src/protocol/upload.ts";
import { defer } from "../support/cleanup.ts";
import { until } from "../support/until.ts";

export function newFile(bytes: Buffer, key: string = randomUUID()) {
  return { bytes, key };
}

type File = ReturnType<typeof newFile>;

/** One file on one connection, with no retries: unlike the real client, it stops exactly where a test says. */
export class Sender {
  readonly socket: Socket;
  readonly file: File;
  id = "";
  position = { received: 0, stored: 0, limit: 0 };
  /** Why the gateway closed the upload on this connection. */
  closed?: PartwayError;

  /** Connects, and creates or resumes the upload. */
  static async open(node: { url: string }, file: File): Promise<Sender> {
    const sender = new Sender(node, file);
    await sender.open();
    return sender;
  }

  constructor({ url }: { url: string }, file: File) {
    this.file = file;
    this.socket = io(url, { transports: ["websocket"], reconnection: false, forceNew: true });
    this.socket.on("partway:position", (position) => this.#advance(position));
    this.socket.on("partway:closed", ({ error }) => {
      this.closed = PartwayError.fromBody(error);
    });
    defer(() => this.socket.close());
  }

  async open(extra = {}) {
    const { key, bytes } = this.file;
    this.closed = undefined;
    this.position = { received: 0, stored: 0, limit: 0 };
    const request = { version: PROTOCOL_VERSION, key, name: "file.bin", size: bytes.length, ...extra };
    const { upload, position } = await this.request("open", request);
    this.id = upload.id;
    if (position) this.#advance(position);
    return upload;
  }

  async request(name: string, message: object) {
    const reply = await this.socket.emitWithAck(`partway:${name}`, message);
    if (!reply.ok) throw PartwayError.fromBody(reply.error);
    return reply;
  }

  async sendTo(end: number): Promise<void> {
    while (this.position.received < end) {
      await until(() => this.closed || this.position.limit > this.position.received);
      if (this.closed) throw this.closed;
      const { received: offset, limit } = this.position;
      const data = this.file.bytes.subarray(offset, Math.min(end, limit, offset + MAX_CHUNK_SIZE));
      this.#advance(await this.request("chunk", { id: this.id, offset, data }));
    }
  }

  /** Sends the rest and returns the completed upload. */
  async finish() {
    await this.sendTo(this.file.bytes.length);
    return (await this.request("finish", { id: this.id, crc32: formatCrc32(crc32(this.file.bytes)) })).upload;
  }

  #advance(position: Sender["position"]): void {
    for (const name of ["received", "stored", "limit"] as const) {
      this.position[name] = Math.max(this.position[name], position[name]);
    }
  }
}
