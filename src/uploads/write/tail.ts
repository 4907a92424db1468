import { createHash } from "node:crypto";
import { KiB } from "../../base/sizes.ts";
import { BLOCK_SIZE, type Blocks } from "../memory/blocks.ts";
import type { Free } from "../memory/usage.ts";
import { combineCrc32, crc32 } from "../objects/crc32.ts";
import type { ByteRange, Bytes } from "../objects/object-store.ts";
import type { Session } from "../session/session.ts";

const SMALL_CHUNK = 4 * KiB;

const NO_BYTES: Bytes = { chunks: [], length: 0, sha256: "" };

/** A run of bytes within one part, on its way from memory to the store. */
export interface Piece extends ByteRange {
  /** The number of the part that they belong to. */
  part: number;
  /** The CRC-32 of the file up to `end`. */
  crc32: number;
  bytes: Bytes;
  /** Drops `bytes`, and returns their memory to the budget. */
  free(): void;
  /**
   * Frees the bytes and lets other uploads overwrite their blocks. Call it only when no request can still
   * read them.
   */
  recycle(): void;
}

/**
 * The received bytes that have not left for the store. They are hashed on arrival, and never joined into one
 * buffer.
 */
export class Tail {
  /** The offset after the last byte received. */
  end: number;
  /** The CRC-32 of the file up to `end`. */
  crc32: number;
  #start: number;
  #part: number;
  #full: Uint8Array[] = [];
  /** The bytes after the full blocks, which are too few to fill another block. */
  #loose: Uint8Array[] = [];
  #hash = createHash("sha256");
  readonly #partSize: number;
  readonly #blocks: Blocks;

  constructor({ offset, crc32, partCount, partSize }: Session, blocks: Blocks) {
    this.#blocks = blocks;
    this.#start = offset;
    this.end = offset;
    this.crc32 = crc32;
    this.#part = partCount + 1;
    this.#partSize = partSize;
  }

  get start(): number {
    return this.#start;
  }

  get length(): number {
    return this.end - this.#start;
  }

  /** Bytes until the current part is full. */
  get room(): number {
    return this.#part * this.#partSize - this.end;
  }

  /** Appends a chunk. The caller keeps its length within `room`. */
  add(chunk: Uint8Array): void {
    this.#hash.update(chunk);
    this.crc32 = crc32(chunk, this.crc32);
    for (let done = 0; done < chunk.length; ) {
      const slice = chunk.subarray(done, done + BLOCK_SIZE - (this.length % BLOCK_SIZE));
      done += slice.length;
      this.end += slice.length;
      if (this.length % BLOCK_SIZE === 0) this.#fillBlock(slice);
      else this.#keepLoose(slice);
    }
  }

  /** Moves an empty tail past bytes that are in the store already, given their own CRC-32. */
  skip(end: number, skippedCrc32: number): void {
    this.crc32 = combineCrc32(this.crc32, skippedCrc32, end - this.end);
    this.#start = this.end = end;
  }

  /** A copy of the first bytes. */
  peek(most: number): Uint8Array {
    return Buffer.concat(this.#full.concat(this.#loose), Math.min(most, this.length));
  }

  /** Hands over all its bytes as a piece, and continues empty. */
  cut(free: Free): Piece {
    let full = this.#full;
    const piece: Piece = {
      part: this.#part,
      start: this.#start,
      end: this.end,
      crc32: this.crc32,
      bytes: { chunks: full.concat(this.#loose), length: this.length, sha256: this.#hash.digest("hex") },
      free() {
        piece.bytes = NO_BYTES;
        full = [];
        free();
      },
      recycle: () => {
        this.#blocks.giveBack(full);
        piece.free();
      },
    };
    this.#start = this.end;
    this.#full = [];
    this.#loose = [];
    this.#hash = createHash("sha256");
    return piece;
  }

  /** Moves on once the current part is full and cut. */
  nextPart(): void {
    this.#part++;
  }

  #fillBlock(last: Uint8Array): void {
    const block = this.#blocks.take();
    let filled = 0;
    for (const chunk of [...this.#loose, last]) {
      block.set(chunk, filled);
      filled += chunk.length;
    }
    this.#full.push(block);
    this.#loose = [];
  }

  /**
   * Keeps a chunk that fills no block. The budget counts only bytes, so the real memory must stay close to
   * that: tiny chunks are merged, and a small view of a large network buffer is copied.
   */
  #keepLoose(chunk: Uint8Array): void {
    const last = this.#loose.at(-1);
    if (last && last.length + chunk.length <= SMALL_CHUNK) {
      const merged = new Uint8Array(last.length + chunk.length);
      merged.set(last);
      merged.set(chunk, last.length);
      this.#loose[this.#loose.length - 1] = merged;
    } else {
      this.#loose.push(2 * chunk.length < chunk.buffer.byteLength ? new Uint8Array(chunk) : chunk);
    }
  }
}
