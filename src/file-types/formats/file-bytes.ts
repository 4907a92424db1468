import { KiB, MiB } from "../../base/sizes.ts";

const BLOCK_SIZE = 64 * KiB;

/** Bounds on the work that one file's index can cause, however the file was crafted. */
const MAX_REQUESTS = 64;
const MAX_BYTES = 16 * MiB;
const MAX_READS = 20_000;

/** Random access to a file. */
export interface FileBytes {
  size: number;
  /** Resolves to fewer bytes than `length` only at the file's end. */
  read(start: number, length: number): Promise<Buffer>;
}

/** The bytes that were asked for have not arrived yet. */
export class PastHeadError extends Error {}

/** A file of which only the first bytes are at hand. */
export function headOnly(head: Buffer, size: number): FileBytes {
  let reads = 0;
  return {
    size,
    async read(start, length) {
      if (++reads > MAX_READS) throw tooMuch();
      if (Math.min(start + length, size) > head.length) throw new PastHeadError();
      return head.subarray(start, start + length);
    },
  };
}

/**
 * Serves many small reads from a few large ones, since each read of `stored` is a request to the store.
 * Throws RangeError once a file has taken more reading than a real index does.
 */
export function inBlocks(stored: FileBytes): FileBytes {
  const { size } = stored;
  const blocks: { start: number; bytes: Buffer }[] = [];
  let reads = 0;
  let fetched = 0;
  return {
    size,
    async read(start, length) {
      const end = Math.min(start + length, size);
      if (++reads > MAX_READS) throw tooMuch();
      if (start >= end) return Buffer.alloc(0);
      let block = blocks.find((each) => each.start <= start && end <= each.start + each.bytes.length);
      if (!block) {
        const wanted = Math.min(Math.max(end - start, BLOCK_SIZE), size - start);
        fetched += wanted;
        if (blocks.length === MAX_REQUESTS || fetched > MAX_BYTES) throw tooMuch();
        block = { start, bytes: await stored.read(start, wanted) };
        blocks.push(block);
      }
      return block.bytes.subarray(start - block.start, end - block.start);
    },
  };
}

function tooMuch(): RangeError {
  return new RangeError("The file's index is too large to read.");
}
