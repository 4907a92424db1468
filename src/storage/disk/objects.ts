import type { Stats } from "node:fs";
import { type FileHandle, mkdir, open, readFile, rename, rm, rmdir, stat, unlink } from "node:fs/promises";
import { dirname, join, relative } from "node:path";
import { type FileData, syncFolder, writeNewFile } from "../../base/fs/durable.ts";
import { hasErrno, ignoreAbsent } from "../../base/fs/errno.ts";
import { KeyedMutex } from "../../base/keyed-mutex.ts";
import { PartwayError } from "../../protocol/errors.ts";
import type { Label, NewObject, ObjectInfo } from "../../uploads/index.ts";
import type { Layout } from "./layout.ts";

/** The content of an object's label file. It is a stored format. */
interface Note {
  key: string;
  /**
   * The file's size, which keeps the label off a different file that someone else has put in the object's
   * place.
   */
  size: number;
  label?: Label;
  /** Earlier versions did not keep it. */
  type?: string;
  /** Where the file was until it was published, relative to the staging folder. */
  from: string;
}

const NOTE_SUFFIX = ".note";

/**
 * Writes and deletes objects on local disk, and keeps each object's file and label in step across crashes.
 * Publishing has three steps: write a note with the label to the staging folder, rename the file into place,
 * and move the note to the labels folder. After a crash, a staged note is therefore valid exactly if its file
 * has moved.
 */
export class Objects {
  readonly #layout: Layout;
  readonly #keyLocks = new KeyedMutex();
  /**
   * By key, the step that is still owed to a staged note: moving it to the labels or removing it. A step that
   * failed is repeated before anything else is done with the key.
   */
  readonly #pendingNoteSteps = new Map<string, () => Promise<void>>();

  constructor(layout: Layout) {
    this.#layout = layout;
  }

  /**
   * At start-up, finishes or undoes each publication that a crash interrupted, and empties the staging
   * folder.
   */
  async recover(): Promise<void> {
    const { staging } = this.#layout;
    const paths = await this.#layout.staged();
    for (const path of paths.filter((path) => path.endsWith(NOTE_SUFFIX))) {
      const note = await readNote(path);
      if (!note) continue;
      if (await statOf(join(staging, note.from))) await this.#withdraw(path, note.key);
      else await this.#fileNote(path, note);
    }
    for (const path of paths) await rm(path, { recursive: true, force: true });
  }

  async write(object: NewObject, data: FileData, signal?: AbortSignal): Promise<void> {
    await this.assertNoClash(object.key);
    const staged = this.#layout.newStagingPath();
    try {
      await writeNewFile(staged, data, signal);
      await this.moveIn(object, staged, signal);
    } catch (error) {
      await this.settle(object.key);
      await rm(staged, { force: true });
      throw error;
    }
  }

  /**
   * Publishes a synced file as the object, by moving the file. After a failure, call `settle` before removing
   * that file.
   */
  moveIn({ key, type, label }: NewObject, path: string, signal?: AbortSignal): Promise<void> {
    const { staging } = this.#layout;
    return this.#withKeyLock(key, async () => {
      const note = { key, size: (await stat(path)).size, label, type, from: relative(staging, path) };
      const notePath = this.#layout.newStagingPath() + NOTE_SUFFIX;
      this.#pendingNoteSteps.set(key, () => this.#withdraw(notePath, key));
      try {
        await writeNewFile(notePath, JSON.stringify(note));
        await syncFolder(staging);
        signal?.throwIfAborted();
        await this.#moveIn(path, key);
        this.#pendingNoteSteps.set(key, () => this.#fileNote(notePath, note));
      } finally {
        await this.#runPendingNoteStep(key);
      }
    });
  }

  /** Resolves once the key has no staged note. */
  settle(key: string): Promise<void> {
    return this.#withKeyLock(key, async () => {});
  }

  stat(key: string): Promise<ObjectInfo | undefined> {
    return this.#withKeyLock(key, () => this.#describe(key));
  }

  /** Opens an object's file. No write can come between that and reading its label. */
  open(key: string): Promise<{ file: FileHandle; info: ObjectInfo } | undefined> {
    return this.#withKeyLock(key, async () => {
      const info = await this.#describe(key);
      const file = info && (await open(this.#layout.object(key)).catch(ignoreAbsent));
      return file && { file, info };
    });
  }

  delete(key: string): Promise<void> {
    return this.#withKeyLock(key, async () => {
      const path = this.#layout.object(key);
      // The file goes first: a crash may leave a label without a file, never a file without its label.
      if ((await statOf(path))?.isFile()) {
        await unlink(path).catch(ignoreAbsent);
        await syncFolder(dirname(path)).catch(ignoreAbsent);
      }
      await rm(this.#layout.label(key), { force: true });
      await this.#prune(key);
    });
  }

  /**
   * Throws if the key needs a name to be both a file and a folder, so that an object is refused before it is
   * written.
   */
  async assertNoClash(key: string): Promise<void> {
    const clashes = await stat(this.#layout.object(key)).then(
      (found) => found.isDirectory(),
      (error) => hasErrno(error, "ENOTDIR"),
    );
    if (clashes) throw clash(key);
  }

  async #describe(key: string): Promise<ObjectInfo | undefined> {
    const found = await statOf(this.#layout.object(key));
    if (!found?.isFile()) return undefined;
    const note = await readNote(this.#layout.label(key));
    const { label, type } = note?.size === found.size ? note : {};
    return { size: found.size, label, type, modifiedAt: Math.floor(found.mtimeMs) };
  }

  #withKeyLock<T>(key: string, task: () => Promise<T>): Promise<T> {
    return this.#keyLocks.take(key, async () => {
      await this.#runPendingNoteStep(key);
      return task();
    });
  }

  async #runPendingNoteStep(key: string): Promise<void> {
    await this.#pendingNoteSteps.get(key)?.();
    this.#pendingNoteSteps.delete(key);
  }

  async #moveIn(path: string, key: string): Promise<void> {
    const target = this.#layout.object(key);
    for (let triesLeft = 10; ; triesLeft--) {
      try {
        await mkdir(dirname(target), { recursive: true });
        return await rename(path, target);
      } catch (error) {
        await this.assertNoClash(key);
        // Deleting a neighbour may have pruned the new folder.
        if (!hasErrno(error, "ENOENT") || triesLeft === 0) throw error;
      }
    }
  }

  /** Makes a published file durable, then moves its note to the labels folder. Safe to repeat. */
  async #fileNote(notePath: string, { key, label }: Note): Promise<void> {
    // Every folder above the file is synced, because another write may have created a folder and not synced
    // it yet.
    const folders = this.#foldersAbove(key);
    const root = dirname(folders.at(-1) ?? this.#layout.object(key));
    await Promise.all([...folders, root].map((folder) => syncFolder(folder).catch(ignoreAbsent)));

    const labelPath = this.#layout.label(key);
    if (label) await rename(notePath, labelPath).catch(ignoreAbsent);
    else await rm(labelPath, { force: true });
    await syncFolder(this.#layout.labels);
    if (!label) await rm(notePath, { force: true });
  }

  /**
   * Removes the note of a file that was not published. This must be durable before that file is removed, or
   * recovery would take the file for published.
   */
  async #withdraw(notePath: string, key: string): Promise<void> {
    await this.#prune(key);
    await rm(notePath, { force: true });
    await syncFolder(this.#layout.staging);
  }

  /** Removes the empty folders above a key. */
  async #prune(key: string): Promise<void> {
    for (const folder of this.#foldersAbove(key)) {
      try {
        await rmdir(folder);
      } catch (error) {
        if (!hasErrno(error, "ENOENT")) return;
      }
    }
  }

  /** The folders that contain a key's file, innermost first and without the store's own folders. */
  #foldersAbove(key: string): string[] {
    const roots = this.#layout.folders;
    const folders: string[] = [];
    for (let at = dirname(this.#layout.object(key)); !roots.includes(at); at = dirname(at)) folders.push(at);
    return folders;
  }
}

function statOf(path: string): Promise<Stats | undefined> {
  return stat(path).catch(ignoreAbsent);
}

/** Reads a note. Resolves to undefined if the note is missing, or a crash cut it short. */
async function readNote(path: string): Promise<Note | undefined> {
  const text = await readFile(path, "utf8").catch(ignoreAbsent);
  try {
    return JSON.parse(text ?? "") as Note;
  } catch {
    return undefined;
  }
}

function clash(key: string): PartwayError {
  return new PartwayError(
    "invalid_request",
    `The key ${JSON.stringify(key)} needs one name to be both a file and a folder. Choose another name or key.`,
  );
}
