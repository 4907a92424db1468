import type { EventEmitter } from "node:events";
import { abortable } from "../base/waiting.ts";
import { PartwayError } from "../protocol/errors.ts";
import type { Messages, Wire } from "../protocol/siofu/wire.ts";
import type { Session } from "../uploads/index.ts";
import { type Destination, destinationOf, plausibleTime } from "./destination.ts";
import type { FileDescription, FileHandler } from "./file-handler.ts";
import type { StartMessage } from "./messages.ts";
import { localUploads } from "./store/local-uploads.ts";
import type { FileInfo, UploaderEvents, UploaderSettings } from "./types.ts";

export type UploaderEmitter = EventEmitter<UploaderEvents> & UploaderSettings;

/** The `memo` that socketio-file-upload gives such errors. Apps may compare it. */
const FROM_PROGRESS = "self-thrown from progress event";

/**
 * Turns what happens to one file on one connection into the app's events and the replies to the sender. On
 * each connection a file has a `start` and an ending, so a file that resumes ends with `error` on its old
 * connection and gets another `start` on the new one.
 */
export class FileEvents implements FileHandler {
  readonly file: FileInfo;
  /** What the sender was told when the file completed. */
  completeMessage?: Messages["complete"];
  /** Why the file ended without completing. Absent if its connection was lost. */
  failure?: PartwayError;
  readonly #uploader: UploaderEmitter;
  readonly #wire?: Wire;
  readonly #end = new AbortController();
  #id?: string;
  #destination?: Destination;
  /** The destination's latest work on the disk, which the clean-up must not overtake. */
  #diskWork?: Promise<unknown>;

  /** `wire` sends socketio-file-upload's messages. It is absent for a client of the native protocol alone. */
  constructor(
    uploader: UploaderEmitter,
    { id, name, size, mtime, meta, encoding }: StartMessage,
    wire?: Wire,
  ) {
    this.#uploader = uploader;
    this.#wire = wire;
    this.file = {
      name,
      mtime: plausibleTime(mtime),
      encoding,
      clientDetail: {},
      meta: (meta || {}) as FileInfo["meta"],
      id,
      size,
      bytesLoaded: 0,
      success: true,
    };
  }

  get ended(): AbortSignal {
    return this.#end.signal;
  }

  /** Whether the app's validator has accepted the file. */
  get admitted(): boolean {
    return this.#destination !== undefined;
  }

  /**
   * Whether the app must see the bytes before the upload finishes. A gateway publishes a file as soon as it
   * completes, so a `progress` listener needs its chance to abort before that.
   */
  get mustShowBytesFirst(): boolean {
    return Boolean(this.#uploader.gateway) && this.#uploader.listenerCount("progress") > 0;
  }

  async admit(id: string): Promise<FileDescription> {
    if (!this.#emit("start", { file: this.file })) this.abort();
    this.ended.throwIfAborted();
    await abortable(this.ended, this.#validate(id));
    this.#checkSize(this.file.size ?? 0);
    if (!this.#destination || this.ended.aborted) throw this.ended.reason;
    this.#id = id;
    const preparing = this.#destination.prepare();
    this.#diskWork = preparing;
    const description = await preparing;
    this.ended.throwIfAborted();
    return description;
  }

  opened(session: Session): void {
    this.#destination?.opened?.(session);
    if (!this.ended.aborted) this.#wire?.send("ready", { id: this.file.id, name: this.file.base ?? null });
  }

  /** Emits `progress` for the bytes of earlier connections, so that the app's buffers add up to the file. */
  async replayStoredBytes(session: Session): Promise<void> {
    if (this.#uploader.listenerCount("progress") > 0) {
      for await (const bytes of this.#destination?.stored?.(session) ?? []) {
        this.ended.throwIfAborted();
        this.received(bytes);
      }
    }
    this.file.bytesLoaded = session.offset;
  }

  received(bytes: Uint8Array): void {
    if (this.ended.aborted) return;
    const { file } = this;
    file.bytesLoaded += bytes.length;
    this.#checkSize(file.bytesLoaded);
    // A copy, since the writer still holds these bytes and the app may change them.
    if (!this.ended.aborted && this.#uploader.listenerCount("progress") > 0) {
      this.#emit("progress", { file, buffer: Buffer.from(bytes) });
    }
  }

  /**
   * Saves the file and emits `complete` and `saved`. The sender is told last, so that the app can first move
   * the file and add to `clientDetail`.
   */
  async completed(session: Session): Promise<void> {
    const { file, ended } = this;
    if (ended.aborted) return;
    this.#diskWork = this.#destination?.save?.(session);
    await this.#diskWork;
    if (!ended.aborted) this.#emit("complete", { file, interrupt: false });
    if (!ended.aborted && this.#destination?.saves) this.#emit("saved", { file });
    if (ended.aborted) return;
    this.completeMessage = this.#sendComplete();
    this.#close();
  }

  interrupted(): void {
    if (!this.#close(new PartwayError("cancelled", "The upload was cancelled."))) return;
    this.#emit("complete", { file: this.file, interrupt: true });
    this.#sendComplete();
  }

  abort(): void {
    const error = new PartwayError("refused", "File upload aborted by server");
    if (this.#close(error)) this.#wire?.send("error", { id: this.file.id, message: error.message });
  }

  failed(error: PartwayError): void {
    if (!this.#close(error)) return;
    const { file } = this;
    const { cause } = error;
    if (error.code !== "internal" || !(cause instanceof Error)) {
      this.#wire?.send("error", { id: file.id, message: error.message });
      this.#emit("error", { file, error, memo: FROM_PROGRESS });
      return;
    }
    const writing = file.pathName !== undefined;
    if (writing && this.#uploader.emitChunkFail) {
      this.#emit("error", {
        file,
        error: new Error("Write of chunk failed (ENOSPC?)", { cause }),
        memo: FROM_PROGRESS,
      });
    }
    this.#emit("error", {
      file,
      error: cause,
      memo: writing ? "from within write stream" : "computing file name",
    });
    this.#sendComplete();
  }

  lost(resumable = false): void {
    if (!this.#close()) return;
    const error = new Error("Client disconnected in the middle of an upload");
    this.#emit("error", {
      file: this.file,
      error,
      memo: "disconnect during upload",
      ...(resumable && { resumable }),
    });
  }

  /** Whether a later connection could build on what this one sent. */
  get worthKeeping(): boolean {
    return this.#destination?.saves !== false;
  }

  async cleanUp(): Promise<void> {
    await this.#diskWork?.catch(() => {});
    this.#destination?.freeName?.();
    if (this.#id) await localUploads().drop(this.#id);
  }

  /**
   * Runs the app's validator. The destination is chosen inside its callback, since apps set `dir` just before
   * they call that.
   */
  #validate(id: string): Promise<void> {
    return new Promise<void>((resolve, reject) => {
      let answered = false;
      const callback = (valid: boolean): void => {
        if (answered || this.ended.aborted) return;
        answered = true;
        try {
          if (valid) this.#destination = destinationOf(id, this.file, this.#uploader);
          else this.abort();
          resolve();
        } catch (error) {
          reject(error);
        }
      };
      Promise.resolve(this.#uploader.uploadValidator({ file: this.file }, callback)).catch(reject);
    }).catch((error) => {
      warn(error);
      this.abort();
    });
  }

  #checkSize(size: number): void {
    if (size <= (this.#uploader.maxFileSize ?? Infinity)) return;
    this.failed(new PartwayError("file_too_large", "Max allowed file size exceeded"));
  }

  #sendComplete(): Messages["complete"] {
    const { id, success, upload, clientDetail } = this.file;
    const completeMessage = {
      id,
      success,
      detail: upload && success ? { ...upload, ...clientDetail } : clientDetail,
    };
    try {
      this.#wire?.send("complete", completeMessage);
    } catch (error) {
      // The app may have put the sender's metadata in the detail, nested too deep to encode.
      warn(error);
      completeMessage.detail = {};
      this.#wire?.send("complete", completeMessage);
    }
    return completeMessage;
  }

  /** Ends the file. Returns false if it had already ended. */
  #close(failure?: PartwayError): boolean {
    if (this.ended.aborted) return false;
    this.failure = failure;
    if (failure) this.file.success = false;
    this.#destination?.freeName?.();
    this.#end.abort(
      failure ?? new PartwayError("not_open", "The upload is no longer open on this connection."),
    );
    return true;
  }

  /**
   * Emits an event, and returns false if a listener threw. An `error` event without a listener is dropped,
   * where Node would throw it.
   */
  #emit<Name extends keyof UploaderEvents>(name: Name, event: UploaderEvents[Name][0]): boolean {
    const emitter: EventEmitter = this.#uploader as EventEmitter;
    try {
      if (emitter.listenerCount(name) > 0) emitter.emit(name, event);
      return true;
    } catch (error) {
      warn(error);
      return false;
    }
  }
}

/** Reports an error in the app's code as a process warning, so that it ends no other upload. */
function warn(error: unknown): void {
  const detail = error instanceof Error ? error.stack : String(error);
  process.emitWarning("An uploader's listener or validator threw.", { detail });
}
