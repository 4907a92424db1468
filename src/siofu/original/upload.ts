import { SECOND } from "../../base/durations.ts";
import { sleep } from "../../base/waiting.ts";
import { hasCode, PartwayError } from "../../protocol/errors.ts";
import { MAX_CHUNK_SIZE } from "../../protocol/messages.ts";
import type { Services } from "../../transports/services.ts";
import type { SocketAuth } from "../../transports/socket/socket-auth.ts";
import {
  type Caller,
  endingError,
  type Opened,
  publicError,
  type Session,
  unique,
  uploadId,
  type Writer,
} from "../../uploads/index.ts";
import type { FileHandler } from "../file-handler.ts";
import type { DecodedChunk, StartMessage } from "../messages.ts";

/** The most bytes that may be queued for a sender that does not wait for `_chunk`. */
const MAX_QUEUED_BYTES = 8 * MAX_CHUNK_SIZE;
/** The bytes added to each queued chunk's size, so that empty chunks are limited too. */
const CHUNK_COST = 1024;

/**
 * Stores one file from socketio-file-upload's original client. That client can neither retry nor resume, so
 * transient errors are waited out here, and any other error ends the upload for good.
 */
export class OriginalUpload {
  readonly #handler: FileHandler;
  readonly #auth: SocketAuth;
  readonly #services: Services;
  #upload?: { caller: Caller; id: string };
  #opening?: Promise<unknown>;
  #writer?: Writer;
  #steps: Promise<void> = Promise.resolve();
  #offset = 0;
  #queuedBytes = 0;
  #doneReceived = false;

  constructor(handler: FileHandler, auth: SocketAuth, services: Services) {
    this.#handler = handler;
    this.#auth = auth;
    this.#services = services;
    handler.ended.addEventListener("abort", () => {
      this.#cleanUp().catch((error) => publicError(error, services.log, { upload: this.#upload?.id }));
    });
  }

  start(start: StartMessage): void {
    const { uploads, admission } = this.#services;
    const { size } = start;
    this.#enqueue(async () => {
      this.#handler.ended.addEventListener("abort", uploads.enterBacklog(start));
      const caller = await this.#auth.caller();
      const key = unique();
      const id = uploadId(caller.owner, key);
      this.#upload = { caller, id };
      const starter = await admission.admitWhenAllowed(
        caller,
        this.#auth.socket.request,
        this.#handler.ended,
      );
      const description = await this.#handler.admit(id);
      const { session } = await this.#openWithRetry(() => starter.open({ ...description, key, size }));
      this.#handler.opened(session);
    });
  }

  /** Queues a chunk. `next` asks the sender for another, and is delayed until the writer has room. */
  progress({ offset, bytes }: DecodedChunk, next: () => void): void {
    if (this.#doneReceived) return;
    if (this.#queuedBytes > MAX_QUEUED_BYTES) {
      throw new PartwayError("window_exceeded", "Chunks came too fast. Wait for _chunk after each one.");
    }
    const free = this.#services.uploads.enterBacklog(bytes);
    this.#queuedBytes += bytes.length + CHUNK_COST;
    this.#enqueue(async () => {
      if (offset !== undefined && offset !== this.#offset) {
        const message = `A chunk starts at ${offset}, but ${this.#offset} bytes have arrived. Send the file again.`;
        throw new PartwayError("wrong_offset", message);
      }
      await (await this.#liveWriter()).append(bytes);
      this.#offset += bytes.length;
      this.#queuedBytes -= bytes.length + CHUNK_COST;
      this.#handler.received?.(bytes);
      if (!this.#handler.ended.aborted) next();
    });
    void this.#steps.then(free);
  }

  done(interrupt: boolean): void {
    if (this.#doneReceived) return;
    this.#doneReceived = true;
    if (interrupt) this.#handler.interrupted();
    else this.#enqueue(async () => this.#handler.completed(await this.#finish()));
    void this.#auth.owe(this.#steps);
  }

  /** Ends the file when its connection is lost, unless all of it has already been sent. */
  disconnected(): void {
    if (!this.#doneReceived) this.#handler.lost();
  }

  fail(error: unknown): void {
    if (this.#handler.ended.aborted) return;
    const reason = publicError(error, this.#services.log, { upload: this.#upload?.id });
    const restart = new PartwayError("draining", "This node is shutting down. Send the file again.");
    this.#handler.failed(hasCode(reason, "draining") ? restart : reason);
  }

  #enqueue(step: () => Promise<void>): void {
    this.#steps = this.#steps
      .then(() => (this.#handler.ended.aborted ? undefined : step()))
      .catch((error) => this.fail(error));
  }

  async #finish(): Promise<Session> {
    const writer = await this.#liveWriter();
    try {
      return await writer.finish();
    } catch (error) {
      if (!writer.session.checks || !hasCode(error, "unavailable", "taken_over")) throw error;
      return this.#waitForVerdict(writer.session);
    }
  }

  /**
   * Waits for a file whose check is down. It may yet complete, so the sender must not be told that it has failed.
   */
  async #waitForVerdict({ id, owner }: Session): Promise<Session> {
    const { ended } = this.#handler;
    for (;;) {
      ended.throwIfAborted();
      try {
        const { session, writer } = await this.#services.uploads.resume({ owner }, id);
        if (!writer) return session;
        await writer.release();
        throw rewound();
      } catch (error) {
        if (!hasCode(error, "unavailable", "taken_over", "busy")) throw error;
        await sleep(error.retryAfter ?? SECOND, ended);
      }
    }
  }

  async #openWithRetry(attempt: () => Promise<Opened>): Promise<Required<Opened>> {
    const { ended } = this.#handler;
    const deadline = performance.now() + this.#services.uploads.policy.retryTimeout;
    for (;;) {
      ended.throwIfAborted();
      try {
        const opening = attempt();
        this.#opening = opening.catch(() => {});
        const { session, writer } = await opening;
        if (!writer) throw endingError(session);
        this.#writer = writer;
        void writer.closed.then((reason) => {
          if (!this.#doneReceived && !hasCode(reason, "not_open")) this.fail(reason);
        });
        ended.throwIfAborted();
        return { session, writer };
      } catch (error) {
        // The sender starts all its files at once, so files that find the node full wait and retry.
        const queued = hasCode(error, "busy");
        if (!queued && !(hasCode(error, "unavailable") && performance.now() < deadline)) throw error;
        await sleep(((error as PartwayError).retryAfter ?? SECOND) * (1 + Math.random()), ended);
      }
    }
  }

  /**
   * The upload's writer, reopened if need be. A writer closes when no bytes come for a while, as happens when
   * many files share a slow link.
   */
  async #liveWriter(): Promise<Writer> {
    if (!this.#writer || !this.#upload) throw new Error("A chunk was handled before its upload was open.");
    const { id } = this.#upload;
    const caller = this.#auth.renew(this.#upload.caller);
    if (this.#writer.accepting) return this.#writer;
    const reason = await this.#writer.closed;
    if (!hasCode(reason, "not_open")) throw reason;
    const { writer } = await this.#openWithRetry(() => this.#services.uploads.resume(caller, id));
    if (writer.position.received === this.#offset) return writer;
    throw rewound();
  }

  /** Cancels the upload unless it has completed, and then lets the handler clean up. */
  async #cleanUp(): Promise<void> {
    try {
      await this.#opening;
      if (!this.#opening || !this.#upload || this.#writer?.session.state === "completed") return;
      const { caller, id } = this.#upload;
      // Cancel as the bare owner, since the token's expiry may be what ended the upload.
      await this.#services.uploads.cancel({ owner: caller.owner }, id);
    } catch (error) {
      if (!hasCode(error, "not_found")) throw error;
    } finally {
      await this.#handler.cleanUp?.();
    }
  }
}

function rewound(): PartwayError {
  return new PartwayError("rewound", "The store has lost part of the file. Send it again.");
}
