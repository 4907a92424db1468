import { mkdir, open, readdir, readFile, stat } from "node:fs/promises";
import { join } from "node:path";
import { syncFolder, writeFileDurably, writeNewFile } from "../../base/fs/durable.ts";
import { MissingError, type PartReceipt, StalePartsError } from "../../uploads/index.ts";
import { storageUnavailable } from "../faults.ts";

/** Where a part's bytes lie in the file. */
interface Extent {
  number: number;
  at: number;
  size: number;
}

interface StoredPart extends Extent, PartReceipt {}

export interface PartContent {
  size: number;
  batches: Iterable<readonly Uint8Array[]> | AsyncIterable<readonly Uint8Array[]>;
  /** The part's ETag. It is called only after the batches have been read. */
  etag(): string;
}

const DATA_FILE = "data";
const COPY_SIZE = 1024 * 1024;

/**
 * Holds the parts of one multipart upload in one data file, with a small record file for each part. A part is
 * written at its final offset in the object if that range is free, so the data file usually becomes the
 * object without being copied. Recorded bytes are never overwritten, so a failed replacement of a part leaves
 * the old part intact.
 */
export class PartFile {
  readonly path: string;
  readonly #folder: string;
  readonly #parts = new Map<number, StoredPart>();
  /** The ranges in use: by stored parts, and by writes that are under way or whose outcome is unknown. */
  readonly #taken = new Set<Extent>();

  static async create(folder: string): Promise<void> {
    await mkdir(folder);
    await writeNewFile(PartFile.pathIn(folder), "");
  }

  /** Rejects with ENOENT if the file has gone. */
  static async load(folder: string): Promise<PartFile> {
    const file = new PartFile(folder);
    await stat(file.path);
    // A crash may have left a record unsynced, so the folder is synced before any record is relied on.
    await syncFolder(folder);
    for (const name of await readdir(folder)) {
      if (/^\d+$/.test(name))
        file.#keep(JSON.parse(await readFile(join(folder, name), "utf8")) as StoredPart);
    }
    return file;
  }

  static pathIn(folder: string): string {
    return join(folder, DATA_FILE);
  }

  private constructor(folder: string) {
    this.#folder = folder;
    this.path = PartFile.pathIn(folder);
  }

  receipts(): PartReceipt[] {
    return [...this.#parts.values()]
      .map(({ number, etag }) => ({ number, etag }))
      .sort((a, b) => a.number - b.number);
  }

  has({ number, etag }: PartReceipt): boolean {
    return this.#parts.get(number)?.etag === etag;
  }

  /**
   * Stores a part, reserving its range before the first await. Two writes of one part number must not
   * overlap.
   */
  async write(number: number, content: PartContent, signal?: AbortSignal): Promise<void> {
    const extent = this.#freeExtent(number, content.size);
    this.#taken.add(extent);
    try {
      await this.#fill(extent, content, signal);
    } catch (error) {
      this.#taken.delete(extent);
      throw error;
    }
    const part = { ...extent, etag: content.etag() };
    // If this write fails the range stays reserved, because the record may have reached the disk all the
    // same.
    await writeFileDurably(join(this.#folder, String(number)), JSON.stringify(part));
    this.#taken.delete(extent);
    this.#keep(part);
  }

  extentsOf(receipts: readonly PartReceipt[]): Extent[] {
    return receipts.map(({ number, etag }) => {
      const part = this.#parts.get(number);
      if (part?.etag !== etag) throw new StalePartsError(`Part ${number} is not the one that was named.`);
      return part;
    });
  }

  /** Whether the file holds these ranges in order, and nothing else. */
  async isExactly(extents: readonly Extent[]): Promise<boolean> {
    const inOrder = extents.every((extent, index) => extent.at === endOf(extents[index - 1]));
    return inOrder && (await stat(this.path)).size === endOf(extents.at(-1));
  }

  /**
   * Reads these ranges in order. Each chunk is valid only until the next is asked for, since one buffer is
   * reused.
   */
  async *read(extents: readonly Extent[]): AsyncGenerator<Uint8Array> {
    const buffer = Buffer.allocUnsafe(COPY_SIZE);
    const file = await open(this.path);
    try {
      for (const extent of extents) {
        for (let at = extent.at; at < endOf(extent); ) {
          const { bytesRead } = await file.read(buffer, 0, Math.min(COPY_SIZE, endOf(extent) - at), at);
          if (bytesRead === 0) throw new MissingError(`Part ${extent.number} has been cut short.`);
          yield buffer.subarray(0, bytesRead);
          at += bytesRead;
        }
      }
    } finally {
      await file.close();
    }
  }

  #freeExtent(number: number, size: number): Extent {
    const taken = [...this.#taken];
    const previous = taken.findLast((extent) => extent.number === number - 1);
    const at = previous ? endOf(previous) : (number - 1) * size;
    const isFree = taken.every((extent) => endOf(extent) <= at || extent.at >= at + size);
    return { number, size, at: isFree ? at : Math.max(...taken.map(endOf)) };
  }

  async #fill(extent: Extent, { batches }: PartContent, signal?: AbortSignal): Promise<void> {
    const file = await open(this.path, "r+");
    try {
      let at = extent.at;
      for await (const batch of batches) {
        const size = batch.reduce((sum, chunk) => sum + chunk.length, 0);
        if (at + size > endOf(extent)) throw new Error(`Part ${extent.number} is longer than declared.`);
        const { bytesWritten } = await file.writev([...batch], at);
        if (bytesWritten < size)
          throw storageUnavailable(new Error(`The disk that holds ${this.path} is full.`));
        at += size;
      }
      if (at < endOf(extent)) throw new Error(`Part ${extent.number} is shorter than declared.`);
      await file.datasync();
      signal?.throwIfAborted();
    } finally {
      await file.close();
    }
  }

  #keep(part: StoredPart): void {
    const replaced = this.#parts.get(part.number);
    if (replaced) this.#taken.delete(replaced);
    this.#parts.set(part.number, part);
    this.#taken.add(part);
  }
}

function endOf(extent: Extent | undefined): number {
  return extent ? extent.at + extent.size : 0;
}
