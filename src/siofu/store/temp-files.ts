import { type FileHandle, lstat, open, opendir, rename, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { DAY } from "../../base/durations.ts";
import { hasErrno } from "../../base/fs/errno.ts";
import { KeyedMutex } from "../../base/keyed-mutex.ts";
import type { ObjectInfo } from "../../uploads/index.ts";
import { unique } from "../../uploads/index.ts";

const PREFIX = ".partway-";
const TEMP_FILE_NAME = /^\.partway-[0-9a-f]{32}$/;
const OWNER_ONLY = 0o600;

/**
 * Where an upload's temporary files are kept. If the file is not saved, they hold only its latest bytes. `mode` is
 * the permissions of the saved file.
 */
export type TempLocation = { folder: string } & ({ saves: true; mode: number | string } | { saves: false });

/** The hidden files of one unfinished upload. They are in its target folder, so saving it copies nothing. */
export class TempFiles {
  location: TempLocation;
  multipart?: { id: string; etags: Map<number, string>; info: ObjectInfo };
  /** Set once the file is whole. */
  published?: ObjectInfo;
  /** File names by object key. */
  readonly #names = new Map<string, string>();
  readonly #mutex = new KeyedMutex();
  #finalMode = OWNER_ONLY;

  constructor(location: TempLocation) {
    this.location = location;
  }

  get keys(): string[] {
    return [...this.#names.keys()];
  }

  pathOf(key: string): string | undefined {
    const name = this.#names.get(key);
    return name && join(this.location.folder, name);
  }

  /**
   * Runs tasks one at a time. Parts are written in place, so a replaced writer must end before the next
   * starts.
   */
  exclusively<T>(task: () => Promise<T>): Promise<T> {
    return this.#mutex.take("", task);
  }

  /** Replaces the key's file with an empty one. */
  async create(key: string, mode: number | string = OWNER_ONLY): Promise<FileHandle> {
    await this.delete(key);
    const name = PREFIX + unique();
    const file = await open(join(this.location.folder, name), "wx", mode);
    this.#names.set(key, name);
    return file;
  }

  /** Creates the file that will be saved. Only its owner can read it until `seal` gives it this mode. */
  async createUnsealed(key: string, mode: number | string): Promise<FileHandle> {
    const file = await this.create(key, mode);
    try {
      // Creating a file is the one safe way to learn what the umask makes of a mode.
      this.#finalMode = (await file.stat()).mode & 0o7777;
      await file.chmod(OWNER_ONLY).catch(ignoreUnsupported);
      return file;
    } catch (error) {
      await file.close();
      throw error;
    }
  }

  /** Gives the whole file its mode and time, makes it durable, and returns its path. */
  async seal(key: string, mtime: Date): Promise<string> {
    const path = this.pathOf(key) ?? "";
    const file = await open(path, "r+");
    try {
      await file.chmod(this.#finalMode).catch(ignoreUnsupported);
      await file.utimes(new Date(), mtime).catch(ignoreUnsupported);
      await file.sync();
    } finally {
      await file.close();
    }
    return path;
  }

  async delete(key: string): Promise<void> {
    const path = this.pathOf(key);
    this.#names.delete(key);
    if (path) await rm(path, { force: true });
  }

  /** Moves the files to another folder. Rejects if a file is gone, or if the move would need a copy. */
  async moveTo(location: TempLocation): Promise<void> {
    const moved: string[] = [];
    try {
      for (const name of this.#names.values()) {
        await rename(join(this.location.folder, name), join(location.folder, name));
        moved.push(join(location.folder, name));
      }
    } catch (error) {
      if (location.folder !== this.location.folder)
        await Promise.all(moved.map((path) => rm(path, { force: true })));
      throw error;
    }
    this.location = location;
  }
}

/**
 * Removes temporary files that a dead process left in a folder. Files changed within `maxAge` are kept, since
 * they may belong to a running process.
 */
export async function removeStaleTempFiles(folder: string, maxAge: number = DAY): Promise<void> {
  let now: number | undefined;
  for await (const { name } of await opendir(folder)) {
    if (!TEMP_FILE_NAME.test(name)) continue;
    const path = join(folder, name);
    const found = await lstat(path).catch(() => undefined);
    if (!found?.isFile() || found.ctimeMs >= Date.now() - maxAge) continue;
    now ??= await timeOfFileSystem(folder);
    if (found.ctimeMs < now - maxAge) await rm(path, { force: true });
  }
}

/** The time that a new file in the folder gets. A mounted folder's clock need not be this machine's. */
async function timeOfFileSystem(folder: string): Promise<number> {
  const path = join(folder, PREFIX + unique());
  await writeFile(path, "", { flag: "wx", mode: OWNER_ONLY });
  const { ctimeMs } = await lstat(path).finally(() => rm(path, { force: true }));
  return ctimeMs;
}

/** Rethrows an error unless it means "unsupported". Mounts such as FAT and SMB lack modes, times or links. */
export function ignoreUnsupported(error: unknown): void {
  if (!hasErrno(error, "EPERM", "ENOTSUP", "EOPNOTSUPP", "ENOSYS")) throw error;
}
