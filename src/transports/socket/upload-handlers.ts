import { KeyedMutex } from "../../base/keyed-mutex.ts";
import { hasCode, PartwayError } from "../../protocol/errors.ts";
import type { OpenReply, Position } from "../../protocol/messages.ts";
import type { RangeLayout } from "../../protocol/ranges.ts";
import type { Upload } from "../../protocol/upload.ts";
import type { Writer } from "../../uploads/index.ts";
import {
  assertFresh,
  type Caller,
  checkWhole,
  checkWholeFile,
  endingError,
  type Free,
  hasSameReach,
  mayRead,
  notFound,
  notOpen,
  reaches,
  toUpload,
  uploadId,
} from "../../uploads/index.ts";
import type { UploadStarter } from "../admission.ts";
import type { Services } from "../services.ts";
import type { ParsedRequest } from "./schemas.ts";
import type { SocketAuth } from "./socket-auth.ts";
import type { ClientSocket } from "./types.ts";

/**
 * Handles one connection's requests from an upload's open to its end, and keeps a writer for each upload
 * that it has open. The writers are released when the socket closes or its caller changes.
 */
export class UploadHandlers {
  readonly #socket: ClientSocket;
  readonly #auth: SocketAuth;
  readonly #services: Services;
  readonly #writers = new Map<string, Writer>();
  /** Writers that were closing when a new token came. Their reason may be an expiry that no longer holds. */
  readonly #closedBeforeToken = new WeakSet<Writer>();
  /** The callers of the writers that were opened with a token of their own. */
  readonly #ownCallers = new WeakMap<Writer, Caller>();
  /** Orders the requests for each upload, since a pause or cancel must not overtake the open before it. */
  readonly #mutex = new KeyedMutex();
  readonly #onWriter?: (writer: Writer) => void;

  /** `onWriter` sees each writer that stays open after its reply. */
  constructor(auth: SocketAuth, services: Services, onWriter?: (writer: Writer) => void) {
    this.#onWriter = onWriter;
    this.#socket = auth.socket;
    this.#auth = auth;
    this.#services = services;
    this.#socket.on("disconnect", () => this.#releaseAll());
    auth.on("caller", (caller, before) => {
      if (before && !hasSameReach(caller, before)) this.#releaseAll();
      for (const writer of this.#writers.values()) if (!writer.accepting) this.#closedBeforeToken.add(writer);
    });
  }

  /** Counts an open against the limits. Call it first, and pass the result on, if other work precedes `open`. */
  admit(caller: Caller): UploadStarter {
    return this.#services.admission.admit(caller, this.#socket.request, { alreadyInBacklog: true });
  }

  async open(
    request: ParsedRequest<"partway:open">,
    { admitted, letGo }: { admitted?: UploadStarter; letGo?: Free },
  ): Promise<OpenReply> {
    const caller = await this.#auth.callerOf(request);
    const starter = admitted ?? this.admit(caller);
    if (request.data) checkWholeFile(request.data, request.size ?? 0, request.crc32);
    const id = uploadId(caller.owner, request.key);
    const unlock = await this.#mutex.lock(id);
    // A file that waits for its checks keeps no bytes here, and holds up no cancel.
    const onWritten = (): void => {
      request.data = undefined;
      letGo?.();
      unlock();
    };
    try {
      // Forget the writer of an earlier open, so that the client gets no more events from it.
      this.#writers.delete(id);
      const arrived = request.data?.length;
      const { session, writer } = await starter.open(request, { arrived, onWritten });
      if (writer && arrived !== undefined) return { upload: await storeWholeFile(writer, request) };
      if (arrived !== undefined && session.crc32 !== request.crc32) {
        throw new PartwayError(
          "key_reused",
          "This request key belongs to another file. Use a new key for each.",
        );
      }
      if (writer && request.token !== undefined) this.#ownCallers.set(writer, caller);
      if (writer) this.#keepWriter(writer, caller);
      return { upload: toUpload(session), position: writer && positionOf(writer) };
    } finally {
      unlock();
    }
  }

  chunk({ id, offset, data }: ParsedRequest<"partway:chunk">): Position {
    const writer = this.#requireWriter(id);
    writer.write(offset, data);
    return positionOf(writer);
  }

  split({ id }: ParsedRequest<"partway:split">): Promise<RangeLayout> {
    return this.#requireWriter(id).split();
  }

  adopt({ id, receipt }: ParsedRequest<"partway:adopt">): Position {
    const writer = this.#requireWriter(id);
    writer.adopt(receipt);
    return positionOf(writer);
  }

  async finish({ id, crc32, size }: ParsedRequest<"partway:finish">): Promise<{ upload: Upload }> {
    const writer = this.#requireWriter(id);
    if (writer.accepting) checkFinalSize(writer, size);
    const finished = writer.finish(crc32);
    // The reply reports the ending, so forget the writer before it causes a `partway:closed` too.
    if (!writer.accepting) this.#writers.delete(id);
    return { upload: toUpload(await finished) };
  }

  async pause(request: ParsedRequest<"partway:pause">): Promise<{ upload: Upload }> {
    const { id } = request;
    const caller = await this.#auth.callerOf(request);
    return this.#mutex.take(id, async () => {
      const writer = this.#writers.get(id);
      // The request may carry another token than the one that opened the upload.
      if (writer && !reaches(caller, writer.session)) throw notFound();
      this.#writers.delete(id);
      return {
        upload: toUpload(await (writer?.release() ?? this.#services.uploads.catalog.get(caller, id))),
      };
    });
  }

  async cancel(request: ParsedRequest<"partway:cancel">): Promise<{ upload: Upload }> {
    const caller = await this.#auth.callerOf(request);
    const id = "id" in request ? request.id : uploadId(caller.owner, request.key);
    const session = await this.#mutex.take(id, () => this.#services.uploads.cancel(caller, id));
    if (session.state === "completed") throw endingError(session);
    // Whoever has the request key began the upload, but an id may be another visitor's.
    const withheld = "id" in request && !mayRead(caller);
    return { upload: { ...toUpload(session), ...(withheld && { name: "", type: "", key: "", meta: {} }) } };
  }

  /** Keeps a writer for later chunks, and forwards its position and its closing to the client. */
  #keepWriter(writer: Writer, caller: Caller): void {
    const { id } = writer.session;
    const current = (): boolean => this.#writers.get(id) === writer;
    this.#writers.set(id, writer);
    this.#onWriter?.(writer);
    writer.on("position", () => {
      if (current() && writer.accepting) this.#socket.emit("partway:position", { id, ...positionOf(writer) });
    });
    void writer.closed.then((reason) => {
      if (!current()) return;
      this.#writers.delete(id);
      this.#socket.emit("partway:closed", { id, error: reason.toJSON() });
    });
    const stillWanted = this.#ownCallers.has(writer)
      ? this.#socket.connected
      : this.#auth.stillBelongsTo(caller);
    if (!stillWanted) writer.releaseInBackground();
  }

  /** The writer of an open upload. Throws if there is none, or if the token has expired. */
  #requireWriter(id: string): Writer {
    const writer = this.#writers.get(id);
    const ownCaller = writer && this.#ownCallers.get(writer);
    try {
      if (ownCaller) assertFresh(ownCaller);
      else this.#auth.assertFresh();
    } catch (error) {
      if (hasCode(error, "token_expired")) writer?.releaseInBackground(error);
      throw error;
    }
    if (!writer || this.#closedBeforeToken.has(writer))
      throw notOpen("No upload of this id is open on this connection.");
    return writer;
  }

  #releaseAll(): void {
    for (const writer of this.#writers.values()) writer.releaseInBackground();
  }
}

/**
 * A writer's position as its client is told it. A stream's window reaches one byte past the largest size allowed,
 * so that a longer stream is refused with `file_too_large` and does not wait for ever.
 */
function positionOf({ position, session }: Writer): Position {
  const atLargestSize = session.size === null && position.limit >= session.limits.maxFileSize;
  return atLargestSize ? { ...position, limit: position.limit + 1 } : position;
}

/** Refuses a finish that would publish a stream short, as when it follows a chunk that was refused. */
function checkFinalSize({ position, session }: Writer, size: number | undefined): void {
  if (size === undefined && session.size === null) {
    throw new PartwayError("invalid_request", "The finish of a stream must give its size.");
  }
  checkWhole({ end: position.received, crc32: session.crc32 }, size ?? null);
}

/** Stores and publishes a small file whose bytes all came in its open request. */
async function storeWholeFile(writer: Writer, request: ParsedRequest<"partway:open">): Promise<Upload> {
  try {
    if (request.data) writer.write(0, request.data);
    return toUpload(await writer.finish(request.crc32));
  } catch (error) {
    writer.abandon(notOpen());
    throw error;
  }
}
