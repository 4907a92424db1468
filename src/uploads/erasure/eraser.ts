import { hasCode } from "../../protocol/errors.ts";
import type { DeletedFile } from "../../protocol/upload.ts";
import type { Removals } from "../cleanup/removals.ts";
import type { Context } from "../context.ts";
import {
  asCopy,
  belongsTo,
  fileOfLabel,
  isRecordOf,
  type ObjectPlace,
  type StoredFile,
} from "../files/file-ref.ts";
import type { StoredFiles } from "../files/stored-files.ts";
import { fateNotesOf } from "../notes/fate.ts";
import { fileNotesOf, fileNotesOfLabel } from "../notes/owners.ts";
import { NOTES_PREFIX, type ObjectInfo, SCRATCH_PREFIX } from "../objects/object-store.ts";
import { retryBriefly } from "../objects/retries.ts";
import { isVariantKey, partialKey, segmentPrefix, thumbnailKey, variantFolder } from "../rules/keys.ts";
import { generationOf, placeHash, readStamp } from "../session/label.ts";
import { deleting } from "../session/lifecycle.ts";
import type { Session } from "../session/session.ts";
import { stagedKey, stagedKeyOfLabel } from "../session/staging.ts";
import { coversFile } from "./scope.ts";
import type { Scope, Task } from "./steps.ts";
import { deleteOldVersions, deleteVersions } from "./versions.ts";

/** A file that has gone, and that no record will announce. */
export type Unannounced = DeletedFile & { generation: string };

/** Does an erasure's tasks. */
export class Eraser {
  readonly #context: Context;
  readonly #files: StoredFiles;
  readonly #removals: Removals;

  constructor(context: Context, files: StoredFiles, removals: Removals) {
    this.#context = context;
    this.#files = files;
    this.#removals = removals;
  }

  /** `justFound` says that the task was planned a moment ago, and has not been tried yet. */
  async run(scope: Scope, task: Task, justFound = false): Promise<Unannounced | undefined> {
    const { store, file, upload, variant, keys = [] } = task;
    const objects = this.#context.stores.of(task);
    const unannounced = file && (await this.#eraseFile(scope, { ...task, file }, justFound));
    const session = upload && (await this.#readRecord(upload.id));
    if (session && session.createdAt === upload.createdAt) await this.#eraseUpload(scope, session);
    if (variant) {
      const object = await retryBriefly(() => objects.stat(variant));
      if (object && this.#covers(scope, { key: variant, store }, object)) await this.#delete(task, [variant]);
    }
    await this.#eraseVersions(scope, task);
    await this.#delete(task, keys);
    return unannounced;
  }

  /** Deletes the old versions that a task lists, or those of its file if no listing of a folder will find them. */
  async #eraseVersions(scope: Scope, task: Task): Promise<void> {
    const { store, file, versions } = task;
    const objects = this.#context.stores.of(task);
    // A file's version is the last lead to the versions of its scratch objects, so those go before it.
    const judge = async (key: string, object: ObjectInfo): Promise<boolean> => {
      const isOfFile = file && (object.label ? belongsTo(file, object) : isVariantKey(key));
      if (!isOfFile && !this.#covers(scope, { key, store }, object)) return false;
      const { label } = object;
      if (label && !isVariantKey(key))
        await this.#deleteScratchVersions(
          task,
          label.uploadId,
          stagedKeyOfLabel(label.uploadId, readStamp(label)),
        );
      return true;
    };
    if (versions)
      await deleteVersions(objects, versions, isReservedKey(versions[0]?.key) ? undefined : judge);
    const unlistedKey = task.variants ? undefined : (file?.key ?? task.versionsAt);
    if (!scope.versions || unlistedKey === undefined) return;
    for (const name of [unlistedKey, variantFolder(unlistedKey), ...(file ? [thumbnailKey(file)] : [])]) {
      await deleteOldVersions(objects, name, judge);
    }
  }

  async #eraseFile(
    scope: Scope,
    task: Task & { file: StoredFile },
    justFound: boolean,
  ): Promise<Unannounced | undefined> {
    const { file, variants } = task;
    const session = await this.#readRecord(file.id);
    const record = isRecordOf(file, session) ? session : undefined;
    // The same file was uploaded again after the request, and the new upload took over the object.
    if (record?.generation !== undefined && record.createdAt > scope.requestedAt) {
      return (await this.#files.exists(file)) ? undefined : file;
    }
    const { place = placeHash(file) } = readStamp(file.label);
    // The label tells a copy, and so does the record of an original that is older than such labels.
    const isCopy =
      place !== placeHash(file) || (session && !record && generationOf(session) === file.generation);
    if (record && record.state !== "completed") await this.#eraseUpload(scope, record);
    // No other upload is given a key that has this one's id in it.
    const isThere = (justFound && file.key.includes(file.id)) || (await this.#files.exists(file));
    if (isThere) await this.#delete(file, [file.key]);
    if (variants && isThere) await this.#delete(file, variants);
    else if (!variants) await this.#files.deleteVariants({ ...file, record });

    const notes = record ? notesOf(record) : isCopy ? [] : fileNotesOfLabel(file.key, file.label);
    await this.#delete(
      file,
      notes.filter((key) => !task.keys?.includes(key)),
    );
    if (scope.versions)
      for (const note of notes) await deleteOldVersions(this.#context.stores.of(file), note);
    if (record?.state === "completed") await this.#eraseUpload(scope, record, true);
    return record ? undefined : isCopy ? asCopy(file) : file;
  }

  /** `erased` spares the record the work of removing its file a second time. */
  async #eraseUpload(scope: Scope, session: Session, erased = false): Promise<void> {
    const mark = (current: Session): Partial<Session> | undefined =>
      erased && !current.deleted ? { ...deleting(current), erased } : undefined;
    try {
      await this.#removals.removeWithRecord(await this.#context.committer.update(session, mark));
    } catch (error) {
      if (!hasCode(error, "not_found")) throw error;
    }
    if (!scope.versions) return;
    await this.#deleteScratchVersions(session, session.id, [stagedKey(session)]);
    for (const source of session.partial ? [session] : (session.sources ?? [])) {
      await this.#deleteScratchVersions(source, source.id, [partialKey(source.id)]);
    }
  }

  /** Whether a variant or an old version is to go. Releases before 0.2.0 gave thumbnails no label. */
  #covers(scope: Scope, place: ObjectPlace, object: ObjectInfo): boolean {
    const file = fileOfLabel(place, object.label);
    if (file) return coversFile(scope, file);
    const isReached = isVariantKey(place.key) || (!object.label && this.#files.isInExistingFolder(place));
    return scope.owner === undefined && isReached && (object.modifiedAt ?? 0) <= scope.requestedAt;
  }

  /** A record that cannot be read does not keep its file from being erased. */
  #readRecord(id: string): Promise<Session | undefined> {
    return this.#context.sessions.get(id).catch((err) => {
      if (hasCode(err, "unavailable")) throw err;
      return void this.#context.log.error({ err, upload: id }, "an erasure skipped an unreadable session");
    });
  }

  async #deleteScratchVersions(place: { store?: string }, id: string, keys: string[]): Promise<void> {
    for (const name of [segmentPrefix(id), ...keys])
      await deleteOldVersions(this.#context.stores.of(place), name);
  }

  async #delete(place: { store?: string }, keys: string[]): Promise<void> {
    if (keys.length > 0) await retryBriefly(() => this.#context.stores.of(place).delete(keys));
  }
}

function isReservedKey(key = ""): boolean {
  return key.startsWith(SCRATCH_PREFIX) || key.startsWith(NOTES_PREFIX);
}

/** Confirming a file that had a marker has removed the notes on its fate. */
function notesOf(record: Session): string[] {
  return [...(record.confirmed && record.marker ? [] : fateNotesOf(record)), ...fileNotesOf(record)];
}
