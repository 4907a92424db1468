import { hasCode, PartwayError } from "../../protocol/errors.ts";
import type { OpenReply, Position } from "../../protocol/messages.ts";
import { isRecord, type Wire } from "../../protocol/siofu/wire.ts";
import type { Upload } from "../../protocol/upload.ts";
import type { UploadStarter } from "../../transports/admission.ts";
import type { Services } from "../../transports/services.ts";
import type { ParsedRequest } from "../../transports/socket/schemas.ts";
import type { SocketAuth } from "../../transports/socket/socket-auth.ts";
import { UploadHandlers } from "../../transports/socket/upload-handlers.ts";
import { assertKeyIsFree, checkMeta, notOpen, reaches, type Session, uploadId } from "../../uploads/index.ts";
import type { FileEvents } from "../file-events.ts";
import type { FileDescription } from "../file-handler.ts";
import { parseStart, type StartMessage } from "../messages.ts";
import { assertRoomForFile } from "../original/connection.ts";
import { localUploads } from "../store/local-uploads.ts";
import type { UploaderSettings } from "../types.ts";
import { resumeRegistry, type UploadOutcome } from "./registry.ts";

type OpenRequest = ParsedRequest<"partway:open">;

/** What the native uploads need from the socket and uploader that they belong to. */
export interface NativeContext {
  auth: SocketAuth;
  services: Services;
  /** Sends messages to the drop-in client. Absent for a client that knows only the native protocol. */
  wire?: Wire;
  createHandler(start: StartMessage): FileEvents;
  uploader: Pick<UploaderSettings, "resumeWindow">;
}

interface ActiveFile {
  events: FileEvents;
  owner: string;
  description?: FileDescription;
  upload?: Upload;
  /** Ends the file on this connection, leaving its bytes for another connection to resume. */
  detach(): void;
}

/**
 * Handles the native protocol's upload requests on one connection to an app's SocketIOFileUpload. It wraps
 * the gateway's handlers, adding the app's validator and events. A file can resume on a later connection.
 */
export class NativeUploads {
  readonly #context: NativeContext;
  readonly #uploadHandlers: UploadHandlers;
  readonly #activeFiles = new Map<string, ActiveFile>();

  constructor(context: NativeContext) {
    this.#context = context;
    this.#uploadHandlers = new UploadHandlers(context.auth, context.services, (writer) => {
      const { id } = writer.session;
      const active = this.#activeFiles.get(id);
      void writer.closed.then((reason) => {
        if (writer.session.state !== "completed") this.#failIfFinal(active, reason);
      });
    });
    context.auth.socket.on("disconnect", () => {
      for (const { detach } of this.#activeFiles.values()) detach();
    });
  }

  async open(request: OpenRequest): Promise<OpenReply> {
    const caller = await this.#context.auth.callerOf(request);
    const starter = this.#uploadHandlers.admit(caller);
    const { owner } = caller;
    const id = uploadId(owner, request.key);
    // A client can be back before its old connection is known to be dead.
    if (!this.#activeFiles.has(id)) resumeRegistry.detachers.get(id)?.();
    return resumeRegistry.mutex.take(id, async () => {
      // This comes first, because a refusal further on would cancel the upload.
      if (caller.grant) assertKeyIsFree(caller, await this.#context.services.uploads.catalog.find(id));
      const outcome = resumeRegistry.outcome(id);
      if (outcome) return this.#replayOutcome(outcome);
      if (this.#context.auth.socket.disconnected) throw notOpen();
      const active = this.#activeFiles.get(id) ?? this.#addFile(id, owner, request);
      return this.#failOnFinalError(active, () => this.#open(id, active, request, starter));
    });
  }

  chunk(request: ParsedRequest<"partway:chunk">): Position {
    const events = this.#activeFiles.get(request.id)?.events;
    if (!events) throw notOpen();
    const position = this.#uploadHandlers.chunk(request);
    const unseen = request.data.subarray(Math.max(events.file.bytesLoaded - request.offset, 0));
    if (unseen.length > 0) events.received(unseen);
    return position;
  }

  finish(request: ParsedRequest<"partway:finish">): Promise<{ upload: Upload }> {
    return resumeRegistry.mutex.take(request.id, async () => {
      const active = this.#activeFiles.get(request.id);
      if (!active) throw notOpen();
      return this.#failOnFinalError(active, async () =>
        this.#complete(active, (await this.#uploadHandlers.finish(request)).upload),
      );
    });
  }

  pause(request: ParsedRequest<"partway:pause">): Promise<{ upload: Upload }> {
    return resumeRegistry.mutex.take(request.id, () => this.#uploadHandlers.pause(request));
  }

  async cancel(request: ParsedRequest<"partway:cancel">): Promise<{ upload: Upload }> {
    const caller = await this.#context.auth.callerOf(request);
    const id = "id" in request ? request.id : uploadId(caller.owner, request.key);
    const events = this.#activeFiles.get(id)?.events;
    if (events && !events.admitted) events.interrupted();
    return resumeRegistry.mutex.take(id, async () => {
      const outcome = resumeRegistry.outcome(id);
      if (outcome && "upload" in outcome && reaches(caller, outcome.upload)) {
        throw new PartwayError("already_completed", "The upload has already completed.");
      }
      events?.interrupted();
      return this.#uploadHandlers.cancel(request);
    });
  }

  #addFile(id: string, owner: string, request: OpenRequest): ActiveFile {
    assertRoomForFile(this.#activeFiles.size);
    const events = this.#context.createHandler(this.#startOf(id, request));
    if (request.resume) events.file.resumed = true;
    const markLost = (): void => events.lost(true);
    // Let a finish that is under way go first. Do not wait for a validator, which may never answer.
    const detach = (): void =>
      events.admitted ? void resumeRegistry.mutex.take(id, async () => markLost()) : markLost();
    const active = { events, owner, detach };
    this.#activeFiles.set(id, active);
    resumeRegistry.detachers.set(id, detach);
    events.ended.addEventListener("abort", () => this.#removeFile(id, active));
    return active;
  }

  /**
   * The file's `start` message. The drop-in client sends that message as the upload's metadata, so that
   * whichever node it resumes on can give the app the whole `FileInfo`.
   */
  #startOf(id: string, { name, size, meta }: OpenRequest): StartMessage {
    if (!this.#context.wire) return parseStart({ id, name, size, meta: checkMeta(meta ?? {}) });
    const start = parseJson(meta);
    return parseStart(isRecord(start) && { ...start, size });
  }

  async #open(
    id: string,
    active: ActiveFile,
    request: OpenRequest,
    starter: UploadStarter,
  ): Promise<OpenReply> {
    const { events } = active;
    active.description ??= await events.admit(id);
    // If the app must see the bytes first, leave them out. The client then sends them again as a chunk.
    const data = events.mustShowBytesFirst && request.size !== 0 ? undefined : request.data;
    const reply = await this.#uploadHandlers.open(
      {
        ...request,
        data,
        meta: undefined,
        ...active.description,
      },
      { admitted: starter },
    );
    if (!active.upload) {
      const session = await this.#session(active, id);
      events.opened(session);
      if (data) events.received(data);
      else await events.replayStoredBytes(session);
      active.upload = reply.upload;
    }
    events.ended.throwIfAborted();
    return reply.position ? reply : this.#complete(active, reply.upload);
  }

  async #complete(active: ActiveFile, upload: Upload): Promise<{ upload: Upload }> {
    const { events } = active;
    active.upload = upload;
    await events.completed(await this.#session(active, upload.id));
    if (events.failure) throw events.failure;
    return { upload };
  }

  #session({ owner }: ActiveFile, id: string): Promise<Session> {
    return this.#context.services.uploads.catalog.get({ owner }, id);
  }

  #replayOutcome(outcome: UploadOutcome): OpenReply {
    if ("error" in outcome) throw PartwayError.fromBody(outcome.error);
    const { upload, name, completeMessage } = outcome;
    this.#context.wire?.send("ready", { id: completeMessage.id, name });
    this.#context.wire?.send("complete", completeMessage);
    return { upload };
  }

  async #failOnFinalError<T>(active: ActiveFile, work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      this.#failIfFinal(active, error);
      throw active.events.failure ?? error;
    }
  }

  /** Fails the file, unless the error is one that the client will retry. */
  #failIfFinal(active: ActiveFile | undefined, error: unknown): void {
    if (error instanceof PartwayError && !error.retryable && !hasCode(error, "too_many_active")) {
      active?.events.failed(error);
    }
  }

  /** Forgets an ended file. Its outcome is recorded; without an outcome, its bytes wait for a resume. */
  #removeFile(id: string, { events, owner, upload }: ActiveFile): void {
    const { failure, completeMessage, file } = events;
    this.#activeFiles.delete(id);
    resumeRegistry.detachers.delete(id);
    const outcome = failure
      ? { error: failure.toJSON() }
      : completeMessage && upload && { upload, name: file.base ?? null, completeMessage };
    if (!outcome) {
      resumeRegistry.dropLater(id, events.worthKeeping ? this.#context.uploader.resumeWindow : 0);
      return;
    }
    resumeRegistry.recordOutcome(id, outcome);
    void resumeRegistry.mutex.take(id, async () => {
      // If this fails, the upload expires instead.
      if (failure) await this.#context.services.uploads.cancel({ owner }, id).catch(() => {});
      await events.cleanUp();
      // The bytes may be an earlier connection's, if this one failed before it had a destination.
      await localUploads().drop(id);
    });
  }
}

function parseJson(text: unknown): unknown {
  try {
    return JSON.parse(String(text));
  } catch {
    return undefined;
  }
}
