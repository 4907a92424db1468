import QuickLRU from "quick-lru";
import { silentLog } from "../../base/log.ts";
import { PartwayError } from "../../protocol/errors.ts";
import { PROTOCOL_VERSION } from "../../protocol/messages.ts";
import { type FileId, isRecord, type Wire } from "../../protocol/siofu/wire.ts";
import { publicError } from "../../uploads/index.ts";
import { baseNameOf, type FileReceiver } from "../file-handler.ts";
import { isFileId, parseChunk, parseStart } from "../messages.ts";
import { OriginalUpload } from "./upload.ts";

export const ORIGINAL_REQUESTS = ["start", "progress", "done"] as const;
export type OriginalRequest = (typeof ORIGINAL_REQUESTS)[number];

/** The most files that one connection has under way, and how many ended files it remembers. */
const MAX_FILES = 10_000;

export function assertRoomForFile(underWay: number): void {
  if (underWay < MAX_FILES) return;
  throw new PartwayError("busy", `A connection can send ${MAX_FILES} files at once. Send this one later.`);
}

/**
 * Handles one connection's `start`, `progress` and `done` messages from socketio-file-upload's original
 * client, and hands each to its file's upload. File ids are the client's, and unique only on this
 * connection.
 */
export class OriginalConnection {
  readonly #wire: Wire;
  readonly #receiver: FileReceiver;
  readonly #uploads = new Map<FileId, OriginalUpload>();
  /** The ids of ended files. Messages for them may still be on their way, and get no second error. */
  readonly #endedIds = new QuickLRU<FileId, true>({ maxSize: MAX_FILES });

  constructor(wire: Wire, receiver: FileReceiver) {
    this.#wire = wire;
    this.#receiver = receiver;
  }

  /** Handles one message. Never throws, because in Socket.IO that would end the process. */
  handleMessage(request: OriginalRequest, message: unknown): void {
    if (!isRecord(message) || !isFileId(message.id)) return;
    const { id } = message;
    const upload = this.#uploads.get(id);
    try {
      if (request === "start") this.#start(message);
      else if (!upload) this.#refuseUnknownFile(id);
      else if (request === "done") upload.done(Boolean(message.interrupt));
      else upload.progress(parseChunk(message), () => this.#wire.send("chunk", { id }));
    } catch (error) {
      if (upload) return void upload.fail(error);
      this.#endedIds.set(id, true);
      this.#wire.send("error", { id, message: publicError(error, silentLog).message });
    }
  }

  disconnected(): void {
    for (const upload of this.#uploads.values()) upload.disconnected();
  }

  #start(message: unknown): void {
    const start = parseStart(message);
    const { id } = start;
    const { native } = this.#receiver;
    if (this.#uploads.has(id)) {
      throw new PartwayError("invalid_request", "Two files have one id. Give each an id of its own.");
    }
    // Partway's drop-in client offers the native protocol, and sends the file that way once told it may.
    if (native && start.partway === PROTOCOL_VERSION) {
      return void this.#wire.send("ready", { id, name: baseNameOf(start.name), partway: native });
    }
    assertRoomForFile(this.#uploads.size);
    const { auth, services } = this.#receiver.connection();
    const handler = this.#receiver.createHandler(start);
    const upload = new OriginalUpload(handler, auth, services);
    this.#uploads.set(id, upload);
    handler.ended.addEventListener("abort", () => {
      this.#uploads.delete(id);
      this.#endedIds.set(id, true);
    });
    upload.start(start);
  }

  /**
   * Refuses a message for an unknown file. After a reconnect, the client goes on sending files that ended
   * with its old connection.
   */
  #refuseUnknownFile(id: FileId): void {
    if (this.#endedIds.has(id)) return;
    throw new PartwayError(
      "not_found",
      "The upload ended when the connection was lost. Send the file again.",
    );
  }
}
