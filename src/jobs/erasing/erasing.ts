import { HOUR, MINUTE, SECOND } from "../../base/durations.ts";
import { ignore, waitAtMost } from "../../base/waiting.ts";
import { PartwayError } from "../../protocol/errors.ts";
import type { Erasure } from "../../protocol/upload.ts";
import {
  adminBounds,
  type Bounds,
  type Caller,
  checkFolder,
  checkKey,
  digest,
  isBounded,
  isWithin,
  noSuchFile,
  type ObjectPlace,
  type Scope,
  type StoredFile,
  type Uploads,
  unique,
} from "../../uploads/index.ts";
import type { Attempt, JobQueue, Jobs } from "../queue/jobs.ts";
import { ErasureRunner, type RunOptions } from "./run.ts";

/** An erasure outwaits three days of outage. */
const RETRY_DELAYS = [
  ...[1, 2, 5, 15, 30].map((seconds) => seconds * SECOND),
  ...[1, 2, 5, 15, 30].map((minutes) => minutes * MINUTE),
  ...Array<number>(72).fill(HOUR),
];
/** Redis can be emptied without a break in the connection. Each look is a listing, which stores bill. */
const RESUME_INTERVAL = 15 * MINUTE;

/** It is stored as JSON, so a change here is a change of format. */
type Job = { erasure: string } | FileJob;

/** Erases one file. Release 0.2.0 also used the other fields, for folders and owners. */
interface FileJob extends Pick<Scope, "requestedAt" | "owner" | "bounds"> {
  request: string;
  files?: StoredFile[];
  store?: string;
  variantKeys?: string[];
  folder?: { prefix: string };
}

/** Takes requests to erase a file, a folder or an owner, and runs them as jobs that any node can carry on. */
export class Erasing {
  readonly #uploads: Uploads;
  readonly #queue: JobQueue<Job>;
  readonly #runner: ErasureRunner;
  #running = false;
  #resuming?: NodeJS.Timeout;

  constructor(options: RunOptions & { jobs: Jobs }) {
    this.#uploads = options.uploads;
    this.#runner = new ErasureRunner(options);
    this.#queue = options.jobs.queue("erasing", { version: 3, retryDelays: RETRY_DELAYS, concurrency: 8 });
  }

  /** Starts running erasures on this node, until `jobs` closes. */
  async start(): Promise<void> {
    this.#queue.process((job, attempt) =>
      ("erasure" in job ? this.#runner.run(job.erasure, attempt) : this.#runFileJob(job, attempt)).catch(
        (err) => {
          const { log } = this.#uploads;
          const fields = { erasure: attempt.id, attempt: attempt.number, err };
          if (attempt.last) log.error(fields, "erasing gave up");
          else if (!attempt.signal.aborted) log.warn(fields, "erasing will be tried again");
          throw err;
        },
      ),
    );
    this.#running = true;
    await waitAtMost(SECOND, this.resume());
  }

  close(): void {
    clearTimeout(this.#resuming);
    this.#running = false;
  }

  /** Has a node that runs erasures queue the unfinished ones again, since the queue may have lost them. */
  async resume(): Promise<void> {
    if (!this.#running) return;
    let pause = RESUME_INTERVAL;
    try {
      for (const id of await this.#uploads.erasures.steps.unfinished()) await this.#enqueue(id);
    } catch {
      pause = MINUTE;
    }
    clearTimeout(this.#resuming);
    if (this.#running) this.#resuming = setTimeout(() => void this.resume(), pause).unref();
  }

  /** Resolves once the file has gone. Its job announces the deletion, and finishes the work if this rejects. */
  async eraseFile(caller: Caller, key: string, store?: string): Promise<void> {
    const { files, erasures, clock } = this.#uploads;
    const file = await files.find(this.#locate(adminBounds(caller), checkKey(key), store));
    if (!file) throw noSuchFile();
    const job = { request: unique(), requestedAt: clock.now(), files: [file] };
    await this.#queue.add(job.request, job);
    await erasures.eraser.run(job, { file, store: file.store });
  }

  /** Resolves to the erasure's id once the request is durable. */
  async eraseFolder(
    caller: Caller,
    query: { folder: string; store?: string; versions: boolean },
  ): Promise<string> {
    const bounds = adminBounds(caller);
    const folder = this.#locate(bounds, checkFolder(query.folder), query.store);
    return this.#begin(unique(), {
      folder,
      bounds,
      versions: query.versions,
      requestedAt: this.#uploads.clock.now(),
    });
  }

  /** Resolves to the erasure's id once the request is durable. */
  async eraseOwner(caller: Caller, query: { owner: string; versions: boolean }): Promise<string> {
    return this.#begin(unique(), {
      ...query,
      bounds: adminBounds(caller),
      requestedAt: this.#uploads.clock.now(),
    });
  }

  /** An admin with bounds finds only the erasures that were asked for with the same bounds. */
  async get(caller: Caller, id: string): Promise<Erasure> {
    const bounds = adminBounds(caller);
    const { steps } = this.#uploads.erasures;
    if (!/^[0-9a-f]{32}$/.test(id)) throw noSuchErasure();
    // The receipt is written before the steps go, so it is read after them.
    const step = await steps.latest(id);
    const running = step && { id, state: "running" as const, ...step.counts, askedIn: step.askedIn };
    const found = (await steps.receipt(id)) ?? running;
    if (!found || (isBounded(bounds) && found.askedIn !== hashOf(bounds))) throw noSuchErasure();
    if (step) void this.#enqueue(id).catch(ignore);
    const { askedIn: _, ...erasure } = found;
    return erasure;
  }

  #locate(bounds: Bounds, key: string, store: string | undefined): ObjectPlace {
    const place = { key, store: this.#uploads.files.chooseStore(store) };
    if (isWithin(bounds, place)) return place;
    throw new PartwayError("not_found", "There is nothing of this name within the token's prefix and store.");
  }

  async #begin(id: string, scope: Scope): Promise<string> {
    const { steps, planner } = this.#uploads.erasures;
    await steps.add(id, {
      number: 0,
      scope,
      askedIn: hashOf(scope.bounds ?? {}),
      counts: { deleted: 0, cancelled: 0, skipped: 0, versionsKept: 0 },
      tasks: [],
      walks: planner.firstWalks(scope),
      failed: [],
      withFailures: [],
    });
    // The request stands even if Redis is away, and is queued when that is back.
    await this.#queue.add(id, { erasure: id }).catch(() => void this.resume());
    return id;
  }

  async #enqueue(id: string): Promise<void> {
    if (!(await this.#queue.retry(id))) await this.#queue.add(id, { erasure: id });
  }

  async #runFileJob(job: FileJob, { signal }: Attempt): Promise<void> {
    const { request, requestedAt, owner, bounds, store, files = [], variantKeys = [] } = job;
    const folder = job.folder && { key: job.folder.prefix, store };
    const tasks = [
      ...files.map((file) => ({ file, store: file.store })),
      ...variantKeys.map((variant) => ({ variant, store })),
    ];
    const [failure] = await this.#runner.doTasks({ requestedAt }, tasks, signal);
    if (folder || owner !== undefined)
      await this.#begin(digest(request, 32), { requestedAt, owner, bounds, folder });
    if (failure) throw failure.error;
  }
}

function hashOf({ folder, store }: Bounds): string {
  return digest(JSON.stringify([folder, store]), 32);
}

function noSuchErasure(): PartwayError {
  return new PartwayError("not_found", "There is no such erasure. Check the id and the token.");
}
