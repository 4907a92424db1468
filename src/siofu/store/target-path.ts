import { link, lstat, open, rename, rm } from "node:fs/promises";
import { join, parse, resolve } from "node:path";
import { syncFolder } from "../../base/fs/durable.ts";
import { hasErrno, ignoreAbsent } from "../../base/fs/errno.ts";
import { safeName } from "../../uploads/index.ts";
import { ignoreUnsupported } from "./temp-files.ts";

/** The paths reserved by this process's unfinished uploads. No file exists at them yet. */
const reservedPaths = new Set<string>();

/**
 * Chooses and reserves a file's final path in a folder: `a.txt`, or if that is taken `a-0.txt`, `a-1.txt` and
 * so on.
 */
export class TargetPath {
  base: string;
  readonly #dir: string;
  readonly #stem: string;
  readonly #extension: string;
  readonly #overwrite: boolean;
  #number = -1;
  #reservedPath?: string;

  constructor(dir: string, name: string, overwrite: boolean) {
    ({ name: this.#stem, ext: this.#extension } = parse(safeName(name)));
    this.base = this.#stem;
    this.#dir = dir;
    this.#overwrite = overwrite;
  }

  get path(): string {
    return join(this.#dir, this.base + this.#extension);
  }

  /** Reserves the next name that is neither on the disk nor reserved by another upload. */
  async reserve(): Promise<void> {
    while (!this.#overwrite) {
      this.free();
      this.base = this.#number < 0 ? this.#stem : `${this.#stem}-${this.#number}`;
      this.#number++;
      const path = resolve(this.path);
      if (reservedPaths.has(path)) continue;
      reservedPaths.add(path);
      this.#reservedPath = path;
      if (!(await lstat(path).catch(ignoreAbsent))) return;
    }
  }

  /** Moves a whole file to the reserved path, or to the next one if another process has taken that. */
  async save(source: string): Promise<void> {
    if (this.#overwrite) await rename(source, this.path);
    else while (!(await moveUnlessTaken(source, this.path))) await this.reserve();
    this.free();
    await syncFolder(this.#dir);
  }

  free(): void {
    if (this.#reservedPath) reservedPaths.delete(this.#reservedPath);
    this.#reservedPath = undefined;
  }
}

/**
 * Moves a file, or returns false if the target exists. A hard link is used because, unlike a rename, it never
 * replaces a file. Where links are unsupported, an empty file claims the name first.
 */
async function moveUnlessTaken(source: string, target: string): Promise<boolean> {
  try {
    await link(source, target).catch(async (error) => {
      ignoreUnsupported(error);
      await (await open(target, "wx")).close();
      await rename(source, target);
    });
  } catch (error) {
    if (hasErrno(error, "EEXIST")) return false;
    throw error;
  }
  await rm(source, { force: true });
  return true;
}
