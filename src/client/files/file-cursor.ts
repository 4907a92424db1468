import { ignore, nextTask } from "../../base/waiting.ts";
import { crc32 } from "../../protocol/crc32.ts";
import { formatCrc32 } from "../../protocol/upload.ts";
import { unreadable } from "../failures.ts";

/** Anything with a size and a way to read a range of it. `end` is not part of the range. */
export interface RangeSource extends Omit<UploadSource, "slice"> {
  read(start: number, end: number): Promise<ArrayBuffer | Uint8Array>;
}

/** As much of a `File` as an upload needs. */
export interface UploadSource {
  readonly size: number;
  readonly name?: string;
  readonly type?: string;
  slice(start: number, end: number): { arrayBuffer(): Promise<ArrayBuffer> };
}

async function readRange(
  source: UploadSource | RangeSource,
  start: number,
  end: number,
): Promise<Uint8Array> {
  const bytes = await ("slice" in source ? bytesOf(source.slice(start, end)) : source.read(start, end));
  return ArrayBuffer.isView(bytes) ? bytes : new Uint8Array(bytes);
}

/** React Native's Blob has no `arrayBuffer`. */
function bytesOf(blob: Partial<Blob>): Promise<ArrayBuffer> {
  if (blob.arrayBuffer) return blob.arrayBuffer();
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(reader.result as ArrayBuffer);
    reader.onerror = () => reject(reader.error);
    reader.readAsArrayBuffer(blob as Blob);
  });
}

/** Gives a transfer the bytes of a file or a stream. */
export interface Cursor {
  readonly offset: number;
  /** Null while a stream has not ended. */
  readonly size: number | null;
  /** The CRC-32 of all bytes before `offset`. */
  readonly crc32: string;
  seek(target: number, signal: AbortSignal): Promise<void>;
  /** Makes at least one byte available to `take`, unless `offset` is at the end. */
  fill(wanted: number, signal: AbortSignal): Promise<void>;
  take(most: number): Uint8Array;
  /** Frees what can be read again. */
  release(): void;
}

const BLOCK_SIZE = 8 * 1024 * 1024;
const CRC_STEP = 1024 * 1024;
/** Milliseconds of checksumming and sending after which the page gets a turn. */
export const TIME_SLICE = 8;
const NO_BYTES = new Uint8Array(0);

/**
 * Reads a file from start to end in blocks, one block ahead, and keeps the CRC-32 of all bytes before
 * `offset`.
 */
export class FileCursor implements Cursor {
  offset = 0;
  readonly #source: UploadSource | RangeSource;
  #crc = 0;
  /** The CRC at each multiple of the block size, so that seeking backwards rereads less than one block. */
  readonly #checkpoints = [0];
  #block: Uint8Array = NO_BYTES;
  #nextBlock?: Promise<Uint8Array>;
  #yieldedAt = 0;

  constructor(source: UploadSource | RangeSource) {
    this.#source = source;
  }

  get size(): number {
    return this.#source.size;
  }

  get crc32(): string {
    return formatCrc32(this.#crc);
  }

  /** Bytes that `take` can give without another `fill`. */
  get available(): number {
    return this.#block.length;
  }

  async seek(target: number, signal: AbortSignal): Promise<void> {
    const checkpoint = Math.min(Math.floor(target / BLOCK_SIZE), this.#checkpoints.length - 1);
    if (target < this.offset || checkpoint * BLOCK_SIZE > this.offset) {
      this.release();
      this.offset = checkpoint * BLOCK_SIZE;
      this.#crc = this.#checkpoints[checkpoint] as number;
    }
    while (this.offset < target) {
      await this.fill(BLOCK_SIZE);
      signal.throwIfAborted();
      this.take(Math.min(CRC_STEP, target - this.offset));
    }
  }

  async fill(wanted: number): Promise<void> {
    if (this.available === 0 && this.offset < this.#source.size) {
      const block = this.#nextBlock ?? this.#read(this.offset, wanted);
      this.#nextBlock = undefined;
      this.#block = await block;
      const end = this.offset + this.available;
      if (end < this.#source.size) {
        this.#nextBlock = this.#read(end, wanted);
        this.#nextBlock.catch(ignore);
      }
    } else if (performance.now() - this.#yieldedAt > TIME_SLICE) {
      await nextTask();
      this.#yieldedAt = performance.now();
    }
  }

  take(most: number): Uint8Array {
    const bytes = this.#block.subarray(0, most);
    this.#block = this.#block.subarray(bytes.length);
    this.#crc = crc32(bytes, this.#crc);
    this.offset += bytes.length;
    if (this.offset % BLOCK_SIZE === 0) this.#checkpoints[this.offset / BLOCK_SIZE] = this.#crc;
    return bytes;
  }

  /** Frees the buffered blocks. The offset and the CRC are kept. */
  release(): void {
    this.#block = NO_BYTES;
    this.#nextBlock = undefined;
  }

  /**
   * Reads a block. A block never crosses a checkpoint, so that `take` stops on each checkpoint and records
   * its CRC.
   */
  async #read(start: number, wanted: number): Promise<Uint8Array> {
    const end = Math.min(start + wanted, start - (start % BLOCK_SIZE) + BLOCK_SIZE, this.#source.size);
    try {
      const bytes = await readRange(this.#source, start, end);
      if (bytes.length !== end - start) throw new Error("its length is not what it was");
      return bytes;
    } catch (error) {
      throw unreadable(error);
    }
  }
}
