import { MINUTE, SECOND } from "../../base/durations.ts";
import { ignore } from "../../base/waiting.ts";
import { hasCode } from "../../protocol/errors.ts";
import { isEnded } from "../../protocol/upload.ts";
import type { Caller, Session } from "../../uploads/index.ts";
import { publicError, unique, uploadId } from "../../uploads/index.ts";
import type { Attempt, JobQueue, Jobs } from "../queue/jobs.ts";
import { nameInUrl } from "./file-name.ts";
import type { AddressGuard } from "./guard.ts";
import { Importer, type ImporterOptions, type ImportJob } from "./importer.ts";

const QUEUE = { version: 1, retryDelays: [SECOND, 5 * SECOND, 30 * SECOND, 5 * MINUTE], concurrency: 32 };

/** Long enough for most refusals to come first, since a reminder that is running cannot be withdrawn. */
const REMINDER_DELAY = SECOND;

export interface ImportRequest {
  url: string;
  name?: string;
  meta?: unknown;
}

export interface ImportsOptions extends ImporterOptions {
  jobs: Jobs;
  guard: AddressGuard;
}

/**
 * Creates uploads whose bytes the gateway fetches from a URL. Each import is a job that any node can run or
 * resume.
 */
export class Imports {
  readonly #options: ImportsOptions;
  readonly #queue: JobQueue<ImportJob>;
  /**
   * A reminder is queued before its upload is created, and later queues the import. It covers a node that
   * dies between creating the upload and queueing the import.
   */
  readonly #reminders: JobQueue<ImportJob>;

  constructor(options: ImportsOptions) {
    this.#options = options;
    this.#queue = options.jobs.queue("imports", QUEUE);
    this.#reminders = options.jobs.queue("import-reminders", {
      ...QUEUE,
      delay: REMINDER_DELAY,
      needsRoom: true,
    });
  }

  /** Starts running import jobs on this node, until `jobs` closes. */
  start(): void {
    this.#queue.process((job, { signal }) => new Importer(job, this.#options, signal).run());
    this.#reminders.process((job, attempt) => this.#remind(job, attempt));
  }

  /** Creates the upload, and resolves to its session once the import is queued durably. */
  async add(caller: Caller, { url: text, name, meta }: ImportRequest): Promise<Session> {
    const { uploads, guard } = this.#options;
    const url = guard.checkUrl(text);
    const key = unique();
    const job = {
      id: uploadId(caller.owner, key),
      owner: caller.owner,
      url: url.href,
      unnamed: name === undefined,
    };
    await this.#reminders.add(job.id, job);
    const request = { key, name: name ?? nameInUrl(url), size: null, meta, imported: true } as const;
    const session = await uploads.create(caller, request).catch(async (error) => {
      // Refusals count against no limit, so they must leave no job. An outage may hide a created upload.
      if (!hasCode(error, "unavailable")) await this.#reminders.withdraw(job.id).catch(ignore);
      throw error;
    });
    // A failure here is only logged: the reminder queues the import anyway, and an error would make the
    // caller import the file twice.
    await this.#queue.add(job.id, job).catch((error) => publicError(error, uploads.log, { upload: job.id }));
    return session;
  }

  async #remind(job: ImportJob, { last }: Attempt): Promise<void> {
    const session = await this.#options.uploads.catalog.find(job.id);
    if (!session && !last) throw new Error("The upload does not exist yet, or was refused.");
    if (session && !isEnded(session.state)) await this.#queue.add(job.id, job);
  }
}
