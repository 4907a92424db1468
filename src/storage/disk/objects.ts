import type { Stats } from "node:fs";
import { type FileHandle, mkdir, open, readFile, rename, rm, rmdir, stat, unlink } from "node:fs/promises";
import { dirname, join, relative } from "node:path";
import { type FileData, syncFolder, writeNewFile } from "../../base/fs/durable.ts";
import { hasErrno, ignoreAbsent } from "../../base/fs/errno.ts";
import { KeyedMutex } from "../../base/keyed-mutex.ts";
import { PartwayError } from "../../protocol/errors.ts";
import {
  ExistsError,
  type Label,
  MissingError,
  type NewObject,
  type ObjectInfo,
} from "../../uploads/index.ts";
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
  /** The key that the file had there, if it was an object. */
  sourceKey?: string;
}

type Write = NewObject & { ifAbsent?: boolean };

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

  async write(object: Write, data: FileData, signal?: AbortSignal): Promise<void> {
    await this.assertNoClash(object.key);
    // Spares the write. The look that counts is the one under the key's lock.
    if (object.ifAbsent) await this.assertAbsent(object.key);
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
  moveIn(
    { key, type, label, ifAbsent, sourceKey }: Write & Pick<Note, "sourceKey">,
    path: string,
    signal?: AbortSignal,
  ): Promise<void> {
    const { staging } = this.#layout;
    return this.#withKeyLock(key, async () => {
      if (ifAbsent) await this.assertAbsent(key);
      const { size } = await stat(path);
      const note = { key, size, label, type, from: relative(staging, path), sourceKey };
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

  /** Publishes another object's file as this object. Two keys must not be moved to each other at once. */
  move(sourceKey: string, object: Write): Promise<void> {
    return this.#withKeyLock(sourceKey, async () => {
      if (!(await this.#describe(sourceKey))) throw new MissingError("The store has no such object.");
      await this.assertNoClash(object.key);
      // Recovery judges the note by whether the source exists, so the source must not change while it is staged.
      this.#pendingNoteSteps.set(sourceKey, () => this.settle(object.key));
      try {
        await this.moveIn({ ...object, sourceKey }, this.#layout.object(sourceKey));
      } finally {
        await this.#runPendingNoteStep(sourceKey);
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
      await this.#forget(key);
    });
  }

  async assertAbsent(key: string): Promise<void> {
    if ((await statOf(this.#layout.object(key)))?.isFile()) throw new ExistsError("The key is taken.");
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
    const etag = `${found.size}-${found.ctimeMs}`;
    return { size: found.size, label, type, modifiedAt: Math.floor(found.mtimeMs), etag };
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
  async #fileNote(notePath: string, { key, label, sourceKey }: Note): Promise<void> {
    // Every folder above the file is synced, because another write may have created a folder and not synced
    // it yet.
    const folders = this.#foldersAbove(key);
    const root = dirname(folders.at(-1) ?? this.#layout.object(key));
    await Promise.all([...folders, root].map((folder) => syncFolder(folder).catch(ignoreAbsent)));
    if (sourceKey) {
      await syncFolder(dirname(this.#layout.object(sourceKey))).catch(ignoreAbsent);
      await this.#forget(sourceKey);
    }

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

  /** Removes what is left of an object whose file has gone. */
  async #forget(key: string): Promise<void> {
    await rm(this.#layout.label(key), { force: true });
    await this.#prune(key);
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
