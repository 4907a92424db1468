import { HOUR, MINUTE, SECOND } from "../../base/durations.ts";
import { Semaphore } from "../../base/semaphore.ts";
import { PartwayError } from "../../protocol/errors.ts";
import type { DeletedFile } from "../../protocol/upload.ts";
import type { Caller, Uploads } from "../../uploads/index.ts";
import {
  type Announcement,
  adminBounds,
  announcementOfDeletion,
  type Bounds,
  checkFolder,
  checkKey,
  creationTimeOf,
  isVariantKey,
  isWithin,
  noSuchFile,
  type ObjectPlace,
  type StoredFile,
  unique,
} from "../../uploads/index.ts";
import type { Attempt, JobQueue, Jobs } from "../queue/jobs.ts";

/** Nobody waits for an erasure or would ask for it again, so it is tried for three days. */
const RETRY_DELAYS = [
  ...[1, 2, 5, 15, 30].map((seconds) => seconds * SECOND),
  ...[1, 2, 5, 15, 30].map((minutes) => minutes * MINUTE),
  ...Array<number>(72).fill(HOUR),
];
const KEYS_PER_PAGE = 250;
const FILES_AT_ONCE = 16;

export interface ErasingOptions {
  uploads: Uploads;
  jobs: Jobs;
  /** Reports the deletion of a file that had no record. It resolves once the report is durable. */
  announce(announcement: Announcement<DeletedFile>): Promise<void>;
}

/** One step of an erasure. It is stored as JSON, so a change here is a change of format. */
interface Job {
  /** The same in every step of one request. */
  request: string;
  /** Uploads that were created after this time are left alone. */
  requestedAt: number;
  owner?: string;
  /** The owner's uploads outside these are left alone. Since version 2. */
  bounds?: Bounds;
  /** The store of `folder` and `variantKeys`. */
  store?: string;
  /** They are written down before they are deleted, so that no crash can lose the news of a deletion. */
  files?: StoredFile[];
  /** A file that another upload has replaced left its thumbnail behind, and only a listing finds that. */
  variantKeys?: string[];
  /** Where to carry on once the files are erased. */
  folder?: FolderPosition;
}

interface FolderPosition {
  prefix: string;
  /** The last key that has been listed. */
  after?: string;
  page: number;
}

/**
 * Erases files by key, by folder and by owner, in jobs that any node can carry on. A folder takes a chain of
 * jobs with one page of files each, so its size adds to neither a node's memory nor the queue.
 */
export class Erasing {
  readonly #options: ErasingOptions;
  readonly #queue: JobQueue<Job>;
  readonly #turns = new Semaphore(FILES_AT_ONCE);

  constructor(options: ErasingOptions) {
    this.#options = options;
    this.#queue = options.jobs.queue("erasing", { version: 2, retryDelays: RETRY_DELAYS, concurrency: 8 });
  }

  /** Starts running erasures on this node, until `jobs` closes. */
  start(): void {
    this.#queue.process((job, attempt) =>
      this.#run(job, attempt).catch((err) => {
        const { log } = this.#options.uploads;
        const fields = { owner: job.owner, folder: job.folder?.prefix, attempt: attempt.number, err };
        if (attempt.last) log.error({ ...fields, keys: job.files?.map(({ key }) => key) }, "erasing gave up");
        else if (!attempt.signal.aborted) log.warn(fields, "erasing will be tried again");
        throw err;
      }),
    );
  }

  /** Resolves once the file has gone. Its job announces the deletion, and finishes the work if this rejects. */
  async eraseFile(caller: Caller, key: string, store?: string): Promise<void> {
    const file = await this.#options.uploads.files.find(
      this.#locate(adminBounds(caller), checkKey(key), store),
    );
    if (!file) throw noSuchFile();
    const { requestedAt } = await this.#begin({ files: [file] });
    await this.#remove(file, requestedAt);
  }

  /** Resolves once the request is durable. */
  async eraseFolder(caller: Caller, folder: string, storeName?: string): Promise<void> {
    const { key, store } = this.#locate(adminBounds(caller), checkFolder(folder), storeName);
    await this.#begin({ store, folder: { prefix: key, page: 0 } });
  }

  /** Resolves once the request is durable. */
  async eraseOwner(caller: Caller, owner: string): Promise<void> {
    await this.#begin({ owner, bounds: adminBounds(caller) });
  }

  #locate(bounds: Bounds, key: string, store: string | undefined): ObjectPlace {
    const place = { key, store: this.#options.uploads.files.chooseStore(store) };
    if (isWithin(bounds, place)) return place;
    throw new PartwayError("not_found", "There is nothing of this name within the token's prefix and store.");
  }

  async #begin(what: Partial<Job>): Promise<Job> {
    const job = { ...what, request: unique(), requestedAt: this.#options.uploads.clock.now() };
    await this.#queue.add(job.request, job);
    return job;
  }

  async #run(job: Job, { signal }: Attempt): Promise<void> {
    const { uploads } = this.#options;
    const { request, requestedAt, owner, store, files = [], variantKeys = [], folder } = job;
    if (owner !== undefined) return uploads.removeAllOf(owner, requestedAt, signal, job.bounds);
    const errors: unknown[] = [];
    const failuresOf = async <T>(items: T[], erase: (item: T) => Promise<void>): Promise<T[]> => {
      const failed: T[] = [];
      const attempt = (item: T): Promise<void> =>
        erase(item).catch((error) => {
          failed.push(item);
          errors.push(error);
        });
      await Promise.all(items.map((item) => this.#inTurn(() => attempt(item), signal)));
      signal.throwIfAborted();
      return failed;
    };
    const left = {
      files: await failuresOf(files, (file) => this.#erase(file, requestedAt)),
      variantKeys: await failuresOf(variantKeys, (key) =>
        uploads.files.variants.deleteIfStoredBy({ key, store }, requestedAt),
      ),
    };
    if (errors.length > 0) {
      if (!folder) throw errors[0];
      // A file that cannot be deleted, such as a locked one, must not hold up the rest of its folder.
      await this.#queue.add(`${request}-${folder.page}-left`, { request, requestedAt, store, ...left });
    }
    if (folder) await this.#queueNextPage(job, folder, signal);
  }

  async #queueNextPage(job: Job, folder: FolderPosition, signal: AbortSignal): Promise<void> {
    const { uploads } = this.#options;
    const { store } = job;
    const keys = await uploads.files.listKeys(
      { key: folder.prefix, store },
      { after: folder.after, limit: KEYS_PER_PAGE },
    );
    if (keys.length === 0) {
      return uploads.log.info({ folder: folder.prefix }, "erasing reached the end of the folder");
    }
    const found = await Promise.all(
      keys.map((key) => this.#inTurn(() => uploads.files.find({ key, store }), signal)),
    );
    const page = folder.page + 1;
    await this.#queue.add(`${job.request}-${page}`, {
      ...job,
      files: found
        .filter((file) => file !== undefined)
        .filter((file) => creationTimeOf(file) <= job.requestedAt),
      variantKeys: keys.filter(isVariantKey),
      folder: { ...folder, after: keys.at(-1), page },
    });
  }

  #inTurn<T>(work: () => Promise<T>, signal: AbortSignal): Promise<T> {
    return this.#turns.run(() => {
      signal.throwIfAborted();
      return work();
    });
  }

  async #erase(file: StoredFile, requestedAt: number): Promise<void> {
    const { uploads, announce } = this.#options;
    const { unannounced } = await this.#remove(file, requestedAt);
    if (unannounced) await announce(announcementOfDeletion(file, uploads.clock.now()));
  }

  /** A file that has a record is deleted through that record, which announces the deletion by itself. */
  async #remove(file: StoredFile, requestedAt: number): Promise<{ unannounced: boolean }> {
    const { uploads } = this.#options;
    const record = await uploads.files.recordOf(file);
    // The same file was uploaded again after the request, and the new upload took over the object.
    const adoptedSince = record?.generation !== undefined && record.createdAt > requestedAt;
    if (adoptedSince) return { unannounced: !(await uploads.files.exists(file)) };
    if (record) await uploads.removeWithRecord(record);
    await uploads.files.delete({ ...file, record });
    return { unannounced: !record };
  }
}
