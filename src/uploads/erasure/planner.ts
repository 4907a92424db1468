import { Semaphore } from "../../base/semaphore.ts";
import { isEnded } from "../../protocol/upload.ts";
import type { Context } from "../context.ts";
import { belongsTo, fileOf, isExisting, type ObjectPlace, type StoredFile } from "../files/file-ref.ts";
import type { StoredFiles } from "../files/stored-files.ts";
import { isFileNote, readOwnerNote } from "../notes/owners.ts";
import { type KeyPage, SCRATCH_PREFIX } from "../objects/object-store.ts";
import { retryBriefly, StoreRefusedError } from "../objects/retries.ts";
import { isVariantKey, thumbnailKey, variantFolder } from "../rules/keys.ts";
import { isWithin } from "../rules/reach.ts";
import type { Session } from "../session/session.ts";
import { coversFile, coversUpload, firstWalks, walksOfFolder } from "./scope.ts";
import type { FolderWalk, Scope, Task, Walk } from "./steps.ts";
import { listVersions, oldVersionsByKey } from "./versions.ts";

const PAGE = 250;
const LOOKUPS_AT_ONCE = 16;

/** What one page of a walk has found. `walks` take that walk's place. */
export interface Found {
  tasks: Task[];
  walks: Walk[];
  skipped: number;
  versionsKept: number;
}

/** Finds an erasure's work, one page at a time. It changes nothing. */
export class ErasurePlanner {
  readonly #context: Context;
  readonly #files: StoredFiles;
  readonly #lookups = new Semaphore(LOOKUPS_AT_ONCE);

  constructor(context: Context, files: StoredFiles) {
    this.#context = context;
    this.#files = files;
  }

  firstWalks(scope: Scope): Walk[] {
    return firstWalks(this.#context, scope);
  }

  async nextPage(scope: Scope, walk: Walk): Promise<Found> {
    const found: Found = { tasks: [], walks: [], skipped: 0, versionsKept: 0 };
    if ("key" in walk) {
      const marker = await this.#walkFolder(scope, walk, found);
      if (marker) found.walks.push({ ...walk, marker });
      return found;
    }
    const underWay = walk.of === "uploadsUnderWay";
    const page = await this.#context.sessions.list({
      owner: scope.owner,
      after: walk.after ?? { createdAt: scope.requestedAt + 1, id: "" },
      limit: PAGE,
      ...(underWay && { states: ["uploading", "finishing"], partials: true }),
    });
    const wanted = page.filter(
      (each) =>
        !each.deleted &&
        (!underWay || each.partial || !isEnded(each.state)) &&
        coversUpload(this.#context, scope, each),
    );
    await this.#each(wanted, (session) => this.#planUpload(scope, session, found));
    const last = page[PAGE - 1];
    if (last) found.walks.push({ ...walk, after: { id: last.id, createdAt: last.createdAt } });
    return found;
  }

  /** Resolves to the marker of the next page, if there is one. */
  async #walkFolder(scope: Scope, walk: FolderWalk, found: Found): Promise<string | undefined> {
    const { of, store } = walk;
    if (of === "oldVersions" || of === "keptVersions") {
      const { versions, marker } = await this.#listVersions(scope, walk, walk.marker);
      const old = oldVersionsByKey(versions);
      if (of === "oldVersions") found.tasks = old.map((versions) => ({ store, versions }));
      else found.versionsKept = old.flat().filter(({ deleteMarker }) => !deleteMarker).length;
      return marker;
    }
    const { keys, marker } = await retryBriefly(() => this.#listKeys(walk));
    // The key of a staged object, and of a file's note, ends in the time at which its upload was created.
    const isEarlier = (key: string): boolean =>
      Number.parseInt(key.split("-").at(-1) ?? "", 36) <= scope.requestedAt;
    if (of === "files") await this.#planFiles(scope, store, keys, found);
    else if (of === "variants")
      found.tasks = keys.filter(isVariantKey).map((variant) => ({ store, variant }));
    else if (of === "staged")
      found.tasks = keys.filter(isEarlier).map((key) => ({ adds: "cancelled", store, keys: [key] }));
    else {
      const notes = keys.filter((key) => !isFileNote(key) || isEarlier(key));
      await this.#each(notes, (key) => this.#planNote(scope, { key, store }, found));
    }
    return marker;
  }

  async #planFiles(scope: Scope, store: string | undefined, keys: string[], found: Found): Promise<void> {
    const variantKeys = keys.filter(isVariantKey);
    await this.#each(
      keys.filter((key) => !isVariantKey(key)),
      async (key) => {
        const file = await this.#files.find({ key, store });
        if (!file || !coversFile(scope, file)) {
          if (!file || isExisting(file)) found.skipped++;
          return;
        }
        const [folder, thumbnail] = [variantFolder(key), thumbnailKey(file)];
        const variants = variantKeys.filter((each) => each === thumbnail || each.startsWith(folder));
        // The variants of a very long key lie outside its folder.
        found.tasks.push({
          adds: "deleted",
          store,
          file,
          ...(!folder.startsWith(SCRATCH_PREFIX) && { variants }),
        });
      },
    );
  }

  async #planNote(scope: Scope, note: ObjectPlace, found: Found): Promise<void> {
    const { store } = note;
    const key = await retryBriefly(() =>
      readOwnerNote(this.#context.stores.of(note), scope.owner ?? "", note.key),
    );
    if (key === undefined) return;
    if (!isFileNote(note.key)) return void found.walks.push(...walksOfFolder(scope, { key, store }));
    if (!isWithin(scope.bounds ?? {}, { key, store })) return;
    const file = await this.#files.find({ key, store });
    // Several notes can name one key. Its file goes with its own note, and so counts once.
    const isNoted = file && note.key.includes(file.id) && coversFile(scope, file);
    const task = isNoted ? await this.#planLoneFile(scope, file, found) : { store, versionsAt: key };
    found.tasks.push({ ...task, keys: [note.key] });
  }

  async #planUpload(scope: Scope, session: Session, found: Found): Promise<void> {
    const { id, createdAt, store, state, partial, usedBy } = session;
    const task: Task = { store, upload: { id, createdAt } };
    // A completed partial still waits for its concatenation. One that has been claimed counts with that.
    const isUnderWay = partial ? !usedBy && (state === "completed" || !isEnded(state)) : !isEnded(state);
    if (isUnderWay) task.adds = "cancelled";
    const file = isEnded(state) && !partial ? await this.#files.find(session) : undefined;
    // A file that names its owner has been planned already, unless only its record puts it within the bounds.
    const isUnplanned =
      file &&
      belongsTo(fileOf(session), file) &&
      !(coversFile(scope, file) && isWithin(scope.bounds ?? {}, file));
    found.tasks.push({ ...task, ...(isUnplanned && (await this.#planLoneFile(scope, file, found))) });
  }

  /** Plans a file whose folder is not listed. */
  async #planLoneFile(scope: Scope, file: StoredFile, found: Found): Promise<Task> {
    const { versions } = scope.versions ? { versions: [] } : await this.#listVersions(scope, file);
    const kept = versions.filter(
      ({ key, id, deleteMarker }) => key === file.key && id !== "null" && !deleteMarker,
    );
    found.versionsKept += kept.length;
    return { adds: "deleted", store: file.store, file };
  }

  /** An erasure that only counts versions does not fail for want of that right. */
  async #listVersions(scope: Scope, place: ObjectPlace, marker?: string): ReturnType<typeof listVersions> {
    try {
      return await listVersions(this.#context.stores.of(place), place.key, marker);
    } catch (err) {
      if (scope.versions || !(err instanceof StoreRefusedError)) throw err;
      this.#context.log.warn(
        { err, store: place.store },
        "the store does not list versions, so none are counted",
      );
      return { versions: [] };
    }
  }

  async #listKeys({ key, store, marker }: FolderWalk): Promise<KeyPage> {
    const objects = this.#context.stores.of({ store });
    if (objects.listPage) return objects.listPage(key, { marker, limit: PAGE });
    const keys = await objects.list(key, { after: marker, limit: PAGE });
    return { keys, marker: keys.at(-1) };
  }

  async #each<T>(items: T[], look: (item: T) => Promise<void>): Promise<void> {
    await Promise.all(items.map((item) => this.#lookups.run(() => look(item))));
  }
}
