import { randomBytes } from "node:crypto";
import { appendFile, stat, statfs, truncate } from "node:fs/promises";
import { dirname, resolve } from "node:path";
import { KeyedMutex } from "../keyed-mutex.ts";
import { hasErrno, ignoreAbsent } from "./errno.ts";

const RESERVE_BYTES = 2 * 1024 * 1024;
/** The reserve is given up in steps, because uploads under way take whatever space a commit leaves over. */
const STEP_BYTES = 64 * 1024;

/** By path, since the database and the object store of one data folder share its reserve. */
const resizing = new KeyedMutex();

export function isDiskFull(error: unknown): boolean {
  return hasErrno(error, "ENOSPC", "EDQUOT", "SQLITE_FULL");
}

/**
 * A file that holds disk space back for when the disk is full. A deletion or an expiry must be recorded
 * before it frees anything, so without this space a full disk would stay full.
 */
export class Reserve {
  readonly #path: string;
  #whole = false;

  constructor(dir: string) {
    this.#path = resolve(dir, "reserve");
  }

  /**
   * Grows the reserve to its full size, provided that the disk has as much again to spare. Otherwise it takes
   * no space, and resolves to false.
   */
  async refill(): Promise<boolean> {
    // The database reuses its own space, so its writes can succeed on a disk that has no room for files.
    const { blocks, bavail, bsize } = await statfs(dirname(this.#path));
    if (blocks > 0 && bavail * bsize < RESERVE_BYTES) this.#whole = false;
    return this.#resize(async (size) => {
      this.#whole &&= size >= RESERVE_BYTES;
      if (this.#whole) return true;
      try {
        // Random bytes take up space on a file system that compresses, too.
        await appendFile(this.#path, randomBytes(Math.max(0, 2 * RESERVE_BYTES - size)));
        await truncate(this.#path, RESERVE_BYTES);
        this.#whole = true;
      } catch (error) {
        if (!isDiskFull(error)) throw error;
        await truncate(this.#path, size).catch(ignoreAbsent);
      }
      return this.#whole;
    });
  }

  /**
   * Runs a write that is safe to repeat. While the disk is full, it gives up some space and tries again. Half
   * of the reserve is only for writes that lead to freeing space, so that retrying clients cannot use it up.
   */
  async spendOn<T>(write: () => Promise<T>, { frees }: { frees: boolean }): Promise<T> {
    const floor = frees ? 0 : RESERVE_BYTES / 2;
    for (;;) {
      try {
        return await write();
      } catch (error) {
        if (!isDiskFull(error) || !(await this.#shrink(floor))) throw error;
      }
    }
  }

  /** Gives up one step of space. Resolves to false if none was left above `floor`. */
  #shrink(floor: number): Promise<boolean> {
    return this.#resize(async (size) => {
      if (size > floor) await truncate(this.#path, Math.max(floor, size - STEP_BYTES));
      return size > floor;
    });
  }

  #resize<T>(change: (size: number) => Promise<T>): Promise<T> {
    return resizing.take(this.#path, async () =>
      change((await stat(this.#path).catch(ignoreAbsent))?.size ?? 0),
    );
  }
}
