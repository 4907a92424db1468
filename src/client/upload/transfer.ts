import { abortable, ignore, sleep, Wakeup, waitFor } from "../../base/waiting.ts";
import { PartwayError } from "../../protocol/errors.ts";
import {
  MAX_CHUNK_SIZE,
  type OpenReply,
  type OpenRequest,
  type OwnToken,
  type Position,
} from "../../protocol/messages.ts";
import type { Upload } from "../../protocol/upload.ts";
import type { NodeConnection, UploadListener } from "../connection/node-connection.ts";
import type { Pool } from "../connection/pool.ts";
import type { TokenCache } from "../connection/token-cache.ts";
import { toPartwayError } from "../failures.ts";
import type { Cursor } from "../files/file-cursor.ts";
import { Splitter } from "./splitter.ts";

/** In milliseconds. Most opens are answered sooner, and are then cancelled in the usual way. */
const CANCEL_INTERVAL = 250;

/** What a `Transfer` sends, and the callbacks that it calls at each step. */
export interface TransferPlan {
  request: OpenRequest;
  ownToken: OwnToken;
  /** Lends further connections, which use `credentials`. */
  pool: Pool;
  credentials: TokenCache;
  cursor: Cursor;
  /** The app's own limit on a chunk. */
  chunkSize: number;
  /** Whether a small file may be sent whole inside the open request. */
  inline: boolean;
  isRetry: boolean;
  /** The open request is about to be sent. */
  opening(): void;
  /** The gateway has the upload. Its bytes are yet to be compared with the file's. */
  found(upload: Upload): void;
  /** What the gateway holds is this file's beginning, and the rest will follow. */
  started(offset: number): void;
  moved(position: Position): void;
  /** The message that completes the upload is going out. */
  completing(): void;
  /**
   * Whether an interrupted transfer should ask the gateway to pause, which stores the bytes that it has
   * received.
   */
  shouldPause(): boolean;
  paused(stored: number): void;
}

/**
 * One attempt at an upload on one node: opens the upload, checks the stored bytes against the file, sends the
 * remaining bytes as chunks or as ranges, and finishes. It never retries.
 */
export class Transfer implements UploadListener {
  readonly #node: NodeConnection;
  readonly #plan: TransferPlan;
  readonly #stop = new AbortController();
  #id?: string;
  #position: Position = { received: 0, stored: 0, limit: 0 };
  /** The bytes that the gateway was last said to have, including those that lanes have stored ahead. */
  #reported = 0;
  #splitter?: Splitter;
  #closedByGateway = false;
  readonly #changed = new Wakeup();

  constructor(node: NodeConnection, plan: TransferPlan) {
    this.#node = node;
    this.#plan = plan;
  }

  async run(signal: AbortSignal): Promise<Upload> {
    signal.throwIfAborted();
    const opened = new AbortController();
    const interrupt = (): void => {
      this.#stop.abort(signal.reason);
      if (!this.#plan.shouldPause()) void this.#cancelUntil(opened.signal);
    };
    signal.addEventListener("abort", interrupt);
    const { pool, credentials, cursor } = this.#plan;
    const withdrawDemand = pool.addDemand({
      credentials,
      remaining: () => (cursor.size ?? cursor.offset) - cursor.offset,
      adjust: (lanes) => this.#splitter?.adjust(lanes),
    });
    try {
      const { upload, position, lanes } = await this.#open().finally(() => opened.abort());
      pool.lanesOffered = lanes;
      this.#plan.found(upload);
      await this.#verify(upload);
      if (!position) return upload;
      this.#stop.signal.throwIfAborted();
      this.#plan.started(position.received);
      this.#report();
      if (lanes) this.#splitter = this.#createSplitter(upload.id);
      await this.#sendChunks(upload.id);
      return await this.#finish(upload.id);
    } finally {
      signal.removeEventListener("abort", interrupt);
      withdrawDemand();
      this.#stop.abort();
      await this.#pauseAtGateway();
    }
  }

  moved({ received, stored, limit }: Position): void {
    const old = this.#position;
    this.#position = {
      received: Math.max(received, old.received),
      stored: Math.max(stored, old.stored),
      limit: Math.max(limit, old.limit),
    };
    if (this.#stop.signal.aborted) return;
    if (received > old.received || stored > old.stored) this.#report();
    this.#changed.wake();
  }

  closed(error: PartwayError): void {
    this.#closedByGateway = true;
    this.#stop.abort(error);
  }

  #report(): void {
    this.#reported = Math.max(this.#reported, this.#position.received + (this.#splitter?.bytesAhead ?? 0));
    if (!this.#stop.signal.aborted) this.#plan.moved({ ...this.#position, received: this.#reported });
  }

  /** Follows the reply to a chunk or to a receipt. A refusal ends the transfer. */
  #follow(reply: Promise<Position>): void {
    reply.then(
      (position) => this.moved(position),
      (error) => this.#stop.abort(toPartwayError(error)),
    );
  }

  /** Gives undefined for a stream, and where the app limits the size of a message. */
  #createSplitter(id: string): Splitter | undefined {
    const { pool, credentials, ownToken, cursor, chunkSize } = this.#plan;
    const { size } = this.#plan.request;
    const { signal } = this.#stop;
    if (size === null || chunkSize < MAX_CHUNK_SIZE / 2) return undefined;
    return new Splitter({
      node: this.#node,
      id,
      ownToken,
      cursor,
      size,
      signal,
      changed: this.#changed,
      borrow: (laneSignal, work) => pool.borrow({ credentials, signal: laneSignal }, work),
      position: () => this.#position,
      stored: () => this.#report(),
      receiptSent: (reply) => this.#follow(reply),
    });
  }

  /**
   * Sends the open request. It waits for the reply even when interrupted, because a pause or cancel that
   * overtook the request would find no upload.
   */
  async #open(): Promise<OpenReply> {
    const node = this.#node;
    const { request, cursor, inline, isRetry, chunkSize } = this.#plan;
    const room = node.messageLimit - new Blob([JSON.stringify(request)]).size;
    if (room < 0) {
      throw new PartwayError(
        "invalid_request",
        "The name and meta do not fit in one message. Send less meta.",
      );
    }
    const send = (whole?: Pick<OpenRequest, "data" | "crc32">): Promise<OpenReply> => {
      this.#plan.opening();
      return node.request("partway:open", { ...request, ...whole }, ({ upload, position }) => {
        if (!position) return;
        this.#id = upload.id;
        this.#position = position;
        node.uploadListeners.set(upload.id, this);
      });
    };
    const { size } = request;
    if (!inline || size === null || size > Math.min(node.pacer.inlineSize(isRetry), chunkSize, room)) {
      const reply = send();
      node.pacer.track(0, reply);
      return reply;
    }

    cursor.release();
    await cursor.seek(0, this.#stop.signal);
    await cursor.fill(size, this.#stop.signal);
    const { reply } = await this.#whenPacerAllows(() => {
      const data = node.binary(cursor.take(size));
      this.#plan.completing();
      const reply = send({ data, crc32: cursor.crc32 });
      if (size > node.pacer.inlineSize(true)) node.allowTimeFor(size, reply);
      node.pacer.track(size, reply);
      return { reply };
    });
    return reply;
  }

  /** Cancels an upload whose open has no reply yet. That reply may be waiting for a check that never answers. */
  async #cancelUntil(opened: AbortSignal): Promise<void> {
    const { request, ownToken } = this.#plan;
    for (;;) {
      await sleep(CANCEL_INTERVAL, opened);
      if (opened.aborted) return;
      await this.#node.request("partway:cancel", { key: request.key, ...ownToken }).catch(ignore);
    }
  }

  /** Throws unless the bytes that the gateway holds are the beginning of this file, judged by size and CRC-32. */
  async #verify(upload: Upload): Promise<void> {
    const { cursor, request } = this.#plan;
    if (upload.size === request.size || upload.size === cursor.size) {
      await cursor.seek(upload.offset, this.#stop.signal);
      if (cursor.offset === upload.offset && cursor.crc32 === upload.crc32) return;
    }
    throw new PartwayError(
      "checksum_mismatch",
      "The gateway holds other bytes than this file's. Upload it again.",
    );
  }

  async #sendChunks(id: string): Promise<void> {
    const node = this.#node;
    const { cursor, chunkSize } = this.#plan;
    const { signal } = this.#stop;
    while (cursor.offset !== cursor.size) {
      if (this.#splitter?.chunkBytes === 0) await this.#splitter.run();
      await cursor.fill(Math.max(8 * node.pacer.chunkSize, MAX_CHUNK_SIZE), signal);
      if (cursor.offset === cursor.size) return;
      while (cursor.offset >= this.#position.limit) await this.#changed.wait(signal);
      await this.#whenPacerAllows(() => {
        const { offset } = cursor;
        const untilRanges = this.#splitter?.chunkBytes ?? Infinity;
        if (untilRanges === 0) return;
        const room = Math.min(
          untilRanges,
          node.pacer.chunkSize,
          chunkSize,
          node.messageLimit,
          this.#position.limit - offset,
        );
        const bytes = cursor.take(room);
        const reply = node.request("partway:chunk", { id, offset, data: node.binary(bytes) });
        node.pacer.track(bytes.length, reply);
        this.#follow(reply);
      });
    }
  }

  async #finish(id: string): Promise<Upload> {
    const { signal } = this.#stop;
    signal.throwIfAborted();
    const { cursor, request } = this.#plan;
    const isStream = request.size === null;
    // A stream can end after its last chunk was acknowledged, and then no reply would report its size.
    if (isStream) this.#report();
    signal.throwIfAborted();
    this.#plan.completing();
    const reply = this.#node.request("partway:finish", {
      id,
      crc32: cursor.crc32,
      ...(isStream && { size: cursor.offset }),
    });
    const { upload } = await abortable(signal, reply);
    this.#closedByGateway = true;
    return upload;
  }

  #whenPacerAllows<T>(send: () => T): Promise<T> {
    const { signal } = this.#stop;
    return waitFor(signal, (resolve, reject) => {
      this.#node.pacer.enqueue(() => {
        if (signal.aborted) return;
        try {
          resolve(send());
        } catch (error) {
          reject(error);
        }
      });
      return ignore;
    });
  }

  /**
   * Stops listening and, if the upload is still open, pauses it. It waits for the reply, so that the next
   * open cannot overtake the pause.
   */
  async #pauseAtGateway(): Promise<void> {
    const id = this.#id;
    if (id === undefined) return;
    if (this.#node.uploadListeners.get(id) === this) this.#node.uploadListeners.delete(id);
    if (this.#closedByGateway || !this.#plan.shouldPause()) return;
    const reply = await this.#node.request("partway:pause", { id, ...this.#plan.ownToken }).catch(ignore);
    if (reply) this.#plan.paused(reply.upload.offset);
  }
}
