import { Queue as BullQueue, DelayedError, type Job, WaitingError, Worker } from "bullmq";
import { MINUTE, SECOND } from "../../base/durations.ts";
import { ignore, waitAtMost } from "../../base/waiting.ts";
import { StoreFullError } from "../../sessions/full.ts";
import { askRedis, type RedisClient } from "../../sessions/redis/connection.ts";
import { bypassMemoryLimit, isOverMemoryLimit } from "../../sessions/redis/memory-limit.ts";
import type { SharedClock } from "../../uploads/index.ts";
import { ABORT_GRACE_PERIOD, runAttempt } from "./attempt.ts";
import {
  checkJobId,
  type FailedJob,
  type Handler,
  isJobId,
  type JobCounts,
  type JobQueue,
  type JobsOptions,
  type Payload,
  type QueueOptions,
} from "./jobs.ts";

interface Context extends JobsOptions {
  /** The connection for ordinary commands, which fail fast in an outage. */
  client: RedisClient;
  /** The connection for workers, whose commands wait until an outage ends. */
  workerClient(): RedisClient;
  prefix: string;
  lease: number;
  /** BullMQ goes by each node's own clock. This one is for where a wrong time could lose a job. */
  clock: SharedClock;
}

/** BullMQ keeps jobs beside its own keys, so a bare id such as `meta` would clash. */
const bullId = (id: string): string => `job-${id}`;

/** One BullMQ queue, with this node's worker for it once `process` is called. */
export class RedisQueue<T> implements JobQueue<T> {
  readonly #options: QueueOptions;
  readonly #context: Context;
  /** A job's BullMQ name is its id. */
  readonly #queue: BullQueue<Payload<T>, void, string, Payload<T>, void, string>;
  #worker?: Worker<Payload<T>, void>;
  #tidying?: NodeJS.Timeout;

  constructor(name: string, options: QueueOptions, context: Context) {
    this.#options = options;
    this.#context = context;
    // BullMQ's own start-up checks wait for ever, and leave it broken for good if they fail once.
    this.#queue = new BullQueue(name, {
      connection: bypassMemoryLimit(context.client),
      prefix: context.prefix,
      skipVersionCheck: true,
      skipWaitingForReady: true,
    });
    this.#queue.on("error", (error) => this.#report(error));
  }

  async add(id: string, data: T): Promise<void> {
    const { version, delay, retryDelays, needsRoom } = this.#options;
    const { client, prefix } = this.#context;
    if (needsRoom && (await this.#ask(() => isOverMemoryLimit(client, `${prefix}:absent`)))) {
      throw new StoreFullError();
    }
    const options = {
      jobId: bullId(checkJobId(id)),
      ...(delay && { delay, timestamp: await this.#redisTime() }),
      attempts: retryDelays.length + 1,
      backoff: { type: "listed" },
      removeOnComplete: true,
      stackTraceLimit: 0,
    };
    await this.#ask(() => this.#queue.add(id, { version, data }, options));
  }

  async withdraw(id: string): Promise<void> {
    await this.#ask(() => this.#queue.remove(bullId(checkJobId(id))));
  }

  process(handler: Handler<T>): void {
    const { concurrency, retryDelays } = this.#options;
    const { workerClient, prefix, lease, retention } = this.#context;
    const worker = new Worker<Payload<T>, void>(
      this.#queue.name,
      (job, token, signal) => this.#run(handler, job, token, signal as AbortSignal),
      {
        connection: bypassMemoryLimit(workerClient()),
        prefix,
        concurrency,
        skipVersionCheck: true,
        lockDuration: lease,
        stalledInterval: Math.ceil(lease / 5),
        maxStalledCount: Number.MAX_SAFE_INTEGER,
        runRetryDelay: SECOND,
        settings: { backoffStrategy: (made = 1) => retryDelays[made - 1] ?? retryDelays.at(-1) ?? 0 },
      },
    );
    worker.on("error", (error) => this.#report(error));
    worker.on("lockRenewalFailed", (ids) => {
      for (const id of ids) worker.cancelJob(id);
    });
    this.#worker = worker;
    this.#tidying = setInterval(() => void this.#tidy(), Math.min(retention, MINUTE));
  }

  async failed(limit: number): Promise<FailedJob<T>[]> {
    const jobs = await this.#ask(() => this.#queue.getFailed(0, limit - 1));
    return jobs.map((job) => ({
      id: job.name,
      data: job.data.data,
      attempts: job.attemptsMade,
      error: job.failedReason,
      failedAt: job.finishedOn ?? job.timestamp,
    }));
  }

  async retry(id: string): Promise<boolean> {
    if (!isJobId(id)) return false;
    return this.#ask(async () => {
      const job = await this.#queue.getJob(bullId(id));
      if (!(await job?.isFailed())) return false;
      try {
        await job?.retry("failed", { resetAttemptsMade: true });
        return true;
      } catch (error) {
        // BullMQ's refusals have numeric codes. Here a refusal means that someone else retried the job first.
        if (typeof (error as { code?: unknown }).code === "number") return false;
        throw error;
      }
    });
  }

  async counts(): Promise<JobCounts> {
    const counts = await this.#ask(() => this.#queue.getJobCounts("waiting", "active", "delayed", "failed"));
    const { waiting = 0, active = 0, delayed = 0, failed = 0 } = counts;
    return { waiting, active, delayed, failed };
  }

  async close(): Promise<void> {
    clearInterval(this.#tidying);
    if (this.#worker) await this.#stop(this.#worker);
    await this.#queue.close();
  }

  async #run(
    handler: Handler<T>,
    job: Job<Payload<T>>,
    token: string | undefined,
    signal: AbortSignal,
  ): Promise<void> {
    await this.#putBackIfEarly(job, token);
    try {
      // A job fetched while the worker was closing has missed the abort.
      if (this.#worker?.closing) throw new WaitingError();
      await runAttempt(
        handler,
        job.data,
        { id: job.name, number: job.attemptsMade + 1, signal },
        this.#options,
      );
    } catch (error) {
      if (!this.#worker?.closing) throw error;
      await job.moveToWait(token);
      throw new WaitingError();
    }
  }

  /** A node whose clock is ahead is handed a delayed job early, when what the job waits for may not exist yet. */
  async #putBackIfEarly(job: Job<Payload<T>>, token: string | undefined): Promise<void> {
    const { delay } = this.#options;
    const left = delay ? job.timestamp + delay - (await this.#redisTime()) : 0;
    if (left <= 0) return;
    await job.moveToDelayed(Date.now() + left, token);
    throw new DelayedError();
  }

  /**
   * Stops the worker and returns its jobs to the queue. If Redis is down, the jobs return when their leases
   * run out.
   */
  async #stop(worker: Worker<Payload<T>, void>): Promise<void> {
    const timeout = this.#context.workerClient().status === "ready" ? ABORT_GRACE_PERIOD + SECOND : 0;
    const closed = worker.close();
    worker.cancelAllJobs();
    await waitAtMost(timeout, closed);
    await worker.getBackend().close(true);
  }

  /**
   * Deletes old failed jobs, which BullMQ does only when another job fails, and BullMQ's unused event log.
   */
  async #tidy(): Promise<void> {
    try {
      const ahead = Math.max(Date.now() - (await this.#redisTime()), 0);
      await this.#queue.clean(this.#context.retention + ahead, 10_000, "failed");
      await this.#queue.trimEvents(0);
    } catch (error) {
      this.#report(error as Error);
    }
  }

  async #redisTime(): Promise<number> {
    await this.#context.clock.sync().catch(ignore);
    return this.#context.clock.now();
  }

  #ask<Result>(commands: () => Promise<Result>): Promise<Result> {
    return askRedis(this.#context.client, commands);
  }

  /** Logs only the message, since ioredis attaches commands, logins included. Outages are logged elsewhere. */
  #report({ message }: Error): void {
    const { client, log } = this.#context;
    const level = client.status === "ready" && !this.#worker?.closing ? "warn" : "debug";
    log[level]({ queue: this.#queue.name, reason: message }, "job queue error");
  }
}
