import { setTimeout as sleep } from "node:timers/promises";
import { DAY, SECOND } from "../../base/durations.ts";
import type { Sql } from "../../sessions/local/connection.ts";
import type { Database } from "../../sessions/local/database.ts";
import { runAttempt } from "./attempt.ts";
import {
  checkJobId,
  type FailedJob,
  type Handler,
  type JobCounts,
  type JobQueue,
  type Jobs,
  type JobsOptions,
  type QueueOptions,
} from "./jobs.ts";

/** How long a queue waits after the database has failed it. */
const DISK_RETRY_DELAY = 5 * SECOND;

/** The jobs of queue ?1 that have neither given up nor one of the running ids ?2. */
const QUEUED = "FROM jobs WHERE queue = ?1 AND error IS NULL AND id NOT IN (SELECT value FROM json_each(?2))";
const FAILED = "FROM jobs WHERE queue = ?1 AND error IS NOT NULL";

interface JobRow {
  id: string;
  attempts: number;
  at: number;
  payload: string;
}

export interface LocalJobsOptions extends JobsOptions {
  database: Database;
}

/** Job queues for a gateway without Redis: jobs are kept in its database and run in this process. */
export class LocalJobs implements Jobs {
  readonly #options: LocalJobsOptions;
  readonly #queues: { close(): Promise<void> }[] = [];

  constructor(options: LocalJobsOptions) {
    this.#options = options;
  }

  queue<T>(name: string, options: QueueOptions): JobQueue<T> {
    const queue = new LocalQueue<T>(name, { ...options, ...this.#options });
    this.#queues.push(queue);
    return queue;
  }

  async close(): Promise<void> {
    await Promise.all(this.#queues.splice(0).map((queue) => queue.close()));
  }
}

/** Only memory knows which jobs are running. A job's row is untouched during an attempt, so a crash loses nothing. */
class LocalQueue<T> implements JobQueue<T> {
  readonly #name: string;
  readonly #options: QueueOptions & LocalJobsOptions;
  readonly #database: Database;
  readonly #running = new Map<string, { abort: AbortController; done: Promise<void> }>();
  #handler?: Handler<T>;
  #timer?: NodeJS.Timeout;
  #closed = false;

  constructor(name: string, options: QueueOptions & LocalJobsOptions) {
    this.#name = name;
    this.#options = options;
    this.#database = options.database;
  }

  async add(id: string, data: T): Promise<void> {
    const payload = JSON.stringify({ version: this.#options.version, data });
    const insert = "INSERT OR IGNORE INTO jobs VALUES (?, ?, 0, ?, NULL, ?)";
    checkJobId(id);
    await this.#database.write((sql) => sql.run(insert, this.#name, id, this.#firstAttemptAt(), payload));
    this.#wakeIn(0);
  }

  async withdraw(id: string): Promise<void> {
    await this.#database.write((sql) => sql.run(`DELETE ${QUEUED} AND id = ?3`, ...this.#queued(), id));
  }

  process(handler: Handler<T>): void {
    this.#handler = handler;
    this.#wakeIn(0);
  }

  async failed(limit: number): Promise<FailedJob<T>[]> {
    const latest = `SELECT * ${FAILED} AND json_valid(payload) ORDER BY at DESC LIMIT ?2`;
    const rows = await this.#database.read((sql) =>
      sql.all<JobRow & { error: string }>(latest, this.#name, limit),
    );
    return rows.map(({ id, payload, attempts, error, at }) => ({
      id,
      data: JSON.parse(payload).data,
      attempts,
      error: JSON.parse(error),
      failedAt: at,
    }));
  }

  async retry(id: string): Promise<boolean> {
    const reset =
      "UPDATE jobs SET attempts = 0, at = ?, error = NULL WHERE queue = ? AND id = ? AND error IS NOT NULL";
    const changed = await this.#database.write((sql) =>
      sql.run(reset, this.#firstAttemptAt(), this.#name, id),
    );
    this.#wakeIn(0);
    return changed > 0;
  }

  counts(): Promise<JobCounts> {
    const counts = `SELECT (SELECT count(*) ${QUEUED} AND at <= ?3) AS waiting, json_array_length(?2) AS active,
      (SELECT count(*) ${QUEUED} AND at > ?3) AS delayed, (SELECT count(*) ${FAILED}) AS failed`;
    return this.#database.read((sql) => sql.all(counts, ...this.#queued(), Date.now())[0] as JobCounts);
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
    for (const { abort } of this.#running.values()) abort.abort();
    await Promise.all([...this.#running.values()].map(({ done }) => done));
  }

  /** The values of `QUEUED`. */
  #queued(): [string, string] {
    return [this.#name, JSON.stringify([...this.#running.keys()])];
  }

  #firstAttemptAt(): number {
    return Date.now() + (this.#options.delay ?? 0);
  }

  #wakeIn(delay: number): void {
    clearTimeout(this.#timer);
    if (this.#closed) return;
    // A timer of over 24 days would fire at once.
    if (delay > 0) this.#timer = setTimeout(() => this.#wakeIn(0), Math.min(delay, DAY));
    else this.#wake().catch((err) => this.#pause(err));
  }

  #pause(err: unknown): void {
    if (!this.#closed) this.#options.log.error({ queue: this.#name, err }, "cannot read or update jobs");
    this.#wakeIn(DISK_RETRY_DELAY);
  }

  /** Starts the jobs that are due, drops failures past their retention, and sets the timer for the next of either. */
  async #wake(): Promise<void> {
    const { retention } = this.#options;
    const expired = await this.#database.read((sql) => {
      const [oldest] = sql.all<{ at: number }>(`SELECT at ${FAILED} ORDER BY at LIMIT 1`, this.#name);
      const expiry = (oldest?.at ?? Infinity) + retention;
      const nextJob = this.#startDue(sql);
      const now = Date.now();
      if (expiry > now) this.#wakeIn(Math.max(1, Math.min(nextJob, expiry) - now));
      return expiry <= now;
    });
    if (!expired) return;
    await this.#database.write((sql) =>
      sql.run(`DELETE ${FAILED} AND at <= ?2`, this.#name, Date.now() - retention),
    );
    this.#wakeIn(0);
  }

  /** Returns when the next job could start, unless that waits for a running one. */
  #startDue(sql: Sql): number {
    const handler = this.#handler;
    const free = this.#options.concurrency - this.#running.size;
    if (!handler || this.#closed || free <= 0) return Infinity;
    for (const job of sql.all<JobRow>(
      `SELECT * ${QUEUED} ORDER BY at, rowid LIMIT ?3`,
      ...this.#queued(),
      free,
    )) {
      if (job.at > Date.now()) return job.at;
      const abort = new AbortController();
      // The handler starts after this read has ended, and finds its job counted as running.
      const done = Promise.resolve()
        .then(() => this.#attempt(handler, job, abort.signal))
        .catch((err) => {
          this.#options.log.error({ job: job.id, err }, "cannot update a job");
          return sleep(DISK_RETRY_DELAY, undefined, abort).catch(() => {});
        })
        .then(() => {
          this.#running.delete(job.id);
          this.#wakeIn(0);
        });
      this.#running.set(job.id, { abort, done });
    }
    return Infinity;
  }

  async #attempt(handler: Handler<T>, { id, attempts, payload }: JobRow, signal: AbortSignal): Promise<void> {
    const number = attempts + 1;
    try {
      await runAttempt(handler, JSON.parse(payload), { id, number, signal }, this.#options);
    } catch (error) {
      if (signal.aborted) return;
      const delay = this.#options.retryDelays[attempts];
      const reason = delay === undefined ? JSON.stringify((error as Error).message) : null;
      const update = "UPDATE jobs SET attempts = ?, at = ?, error = ? WHERE queue = ? AND id = ?";
      await this.#database.write((sql) =>
        sql.run(update, number, Date.now() + (delay ?? 0), reason, this.#name, id),
      );
      return;
    }
    const remove = "DELETE FROM jobs WHERE queue = ? AND id = ?";
    await this.#database.write((sql) => sql.run(remove, this.#name, id), { frees: true });
  }
}
