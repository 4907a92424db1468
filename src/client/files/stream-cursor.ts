import { ignore, nextTask, waitFor } from "../../base/waiting.ts";
import { crc32 } from "../../protocol/crc32.ts";
import { PartwayError } from "../../protocol/errors.ts";
import { MAX_CHUNK_SIZE } from "../../protocol/messages.ts";
import { formatCrc32 } from "../../protocol/upload.ts";
import { cancelled, messageOf } from "../failures.ts";
import { type Cursor, TIME_SLICE } from "./file-cursor.ts";
import { type StreamReader, takeStream, type UploadStream } from "./stream-reader.ts";

const BLOCK_SIZE = MAX_CHUNK_SIZE;
/** Fewer unsent bytes than this wait `GATHER_TIME` milliseconds for more, so that tiny pieces share a message. */
const WORTH_SENDING = 16 * 1024;
const GATHER_TIME = 100;

interface Block {
  bytes: Uint8Array;
  /** The CRC-32 of all bytes before this block. */
  crcBefore: number;
}

/**
 * Reads a stream at most one block ahead of the sender. A stream cannot be read twice, so its bytes are held
 * until the gateway has stored them. The gateway's window bounds how many those are.
 */
export class StreamCursor implements Cursor {
  offset = 0;
  /** Null until the stream has ended. A stream that broke never gets a size, so its upload cannot finish. */
  size: number | null = null;
  readonly #reader: StreamReader;
  /** The held bytes, by block number. The block that the next byte belongs in always exists. */
  readonly #blocks = new Map<number, Block>();
  #bytesRead = 0;
  #stored = 0;
  #crc = 0;
  /** One byte at first, so that queued streams take little memory. */
  #readAhead = 1;
  #failure?: PartwayError;
  #wakeReader: () => void = ignore;
  #wakeSender: (timeIsUp?: boolean) => void = ignore;

  constructor(stream: UploadStream) {
    this.#reader = takeStream(stream);
    this.#addBlock();
    // Reading starts at once, because a Node stream that fails with no reader ends the process.
    this.#readAll().catch((cause) => {
      const message = `The stream cannot be read (${messageOf(cause)}), so nothing was published.`;
      this.close(new PartwayError("file_unreadable", message, { cause }));
    });
  }

  get crc32(): string {
    const { bytes, crcBefore } = this.#blockAt(this.offset);
    return formatCrc32(crc32(bytes.subarray(0, this.offset % BLOCK_SIZE), crcBefore));
  }

  /** Whether the gateway has stored every byte so far, and the stream has yet to give more. */
  get idle(): boolean {
    return this.size === null && this.#stored === this.#bytesRead;
  }

  async seek(target: number): Promise<void> {
    if (this.#failure) throw this.#failure;
    // A target past what was read is not this stream's. The caller sees that the offset falls short.
    this.offset = Math.min(target, this.#bytesRead);
    this.#blockAt(this.offset);
  }

  async fill(_wanted: number, signal: AbortSignal): Promise<void> {
    this.#readAhead = BLOCK_SIZE;
    this.#wakeReader();
    await this.#untilUnsent(1, signal);
    if (this.#unsent < WORTH_SENDING) {
      const timer = setTimeout(() => this.#wakeSender(true), GATHER_TIME);
      await this.#untilUnsent(WORTH_SENDING, signal).finally(() => clearTimeout(timer));
    }
    if (this.#failure) throw this.#failure;
  }

  take(most: number): Uint8Array {
    const start = this.offset % BLOCK_SIZE;
    const bytes = this.#blockAt(this.offset).bytes.subarray(start, start + Math.min(most, this.#unsent));
    this.offset += bytes.length;
    this.#wakeReader();
    return bytes;
  }

  /** Frees the blocks that the gateway has stored in full. */
  markStored(stored: number): void {
    this.#stored = stored;
    for (const number of this.#blocks.keys()) {
      if ((number + 1) * BLOCK_SIZE > Math.min(stored, this.#bytesRead)) break;
      this.#blocks.delete(number);
    }
  }

  /** Frees nothing between attempts, since the next attempt needs every byte that is held. */
  release(): void {}

  /** Frees all bytes, and tells a stream that has not ended to stop. */
  close(reason = cancelled()): void {
    this.#failure ??= reason;
    this.#blocks.clear();
    if (this.size === null) this.#reader.stop(reason).catch(ignore);
    this.#wakeReader();
    this.#wakeSender();
  }

  get #unsent(): number {
    return this.#bytesRead - this.offset;
  }

  async #readAll(): Promise<void> {
    for (let yieldedAt = performance.now(); !this.#failure; ) {
      if (this.#unsent >= this.#readAhead) {
        await new Promise<void>((resolve) => {
          this.#wakeReader = resolve;
        });
      } else if (performance.now() - yieldedAt > TIME_SLICE) {
        await nextTask();
        yieldedAt = performance.now();
      } else {
        const { done, value } = await this.#reader.next();
        // Stopping a stream makes it report an end, which is not the end of its content.
        if (this.#failure) return;
        if (done) this.size = this.#bytesRead;
        else this.#append(value instanceof Blob ? await value.arrayBuffer() : value);
        this.#wakeSender();
        if (done) return;
      }
    }
  }

  /** Copies a piece at once, because its source may reuse the buffer. */
  #append(piece: unknown): void {
    for (let rest = bytesOf(piece); rest.length > 0; ) {
      const start = this.#bytesRead % BLOCK_SIZE;
      const fitting = rest.subarray(0, BLOCK_SIZE - start);
      this.#blockAt(this.#bytesRead).bytes.set(fitting, start);
      this.#crc = crc32(fitting, this.#crc);
      this.#bytesRead += fitting.length;
      rest = rest.subarray(fitting.length);
      if (this.#bytesRead % BLOCK_SIZE === 0) this.#addBlock();
    }
  }

  #addBlock(): void {
    this.#blocks.set(this.#bytesRead / BLOCK_SIZE, {
      bytes: new Uint8Array(BLOCK_SIZE),
      crcBefore: this.#crc,
    });
  }

  #blockAt(offset: number): Block {
    const block = this.#blocks.get(Math.floor(offset / BLOCK_SIZE));
    if (block) return block;
    const message = "The gateway lost bytes that the stream cannot give again, so nothing was published.";
    throw this.#failure ?? new PartwayError("rewound", message, { retryable: false });
  }

  #untilUnsent(count: number, signal: AbortSignal): Promise<void> {
    return waitFor(signal, (resolve) => {
      this.#wakeSender = (timeIsUp) => {
        if (timeIsUp || this.#unsent >= count || this.size !== null || this.#failure) resolve();
      };
      this.#wakeSender();
      return ignore;
    });
  }
}

function bytesOf(piece: unknown): Uint8Array {
  if (ArrayBuffer.isView(piece)) return new Uint8Array(piece.buffer, piece.byteOffset, piece.byteLength);
  if (piece instanceof ArrayBuffer) return new Uint8Array(piece);
  throw new Error(`it gave a value of type ${typeof piece} in place of bytes`);
}
