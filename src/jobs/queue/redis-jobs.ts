import { connectRedis, type RedisClient } from "../../sessions/redis/connection.ts";
import { RedisSessions } from "../../sessions/redis/sessions.ts";
import type { TlsFiles } from "../../sessions/redis/tls.ts";
import { SharedClock } from "../../uploads/index.ts";
import type { JobQueue, Jobs, JobsOptions, QueueOptions } from "./jobs.ts";
import { RedisQueue } from "./redis-queue.ts";

export interface RedisJobsOptions extends JobsOptions, TlsFiles {
  url: string;
  /** The start of every Redis key. */
  prefix: string;
  /** How long, in milliseconds, a silent node keeps the jobs that it is running. */
  lease?: number;
}

/** Job queues in Redis, through BullMQ. Any node may run any job. */
export class RedisJobs implements Jobs {
  readonly #options: RedisJobsOptions;
  readonly #queues: { close(): Promise<void> }[] = [];
  #client?: RedisClient;
  #workerClient?: RedisClient;
  #clock?: SharedClock;

  constructor(options: RedisJobsOptions) {
    this.#options = options;
  }

  queue<T>(name: string, options: QueueOptions): JobQueue<T> {
    const { url, prefix, retention, lease = 10_000, log, ...tlsFiles } = this.#options;
    this.#client ??= connectRedis(url, tlsFiles);
    this.#clock ??= new SharedClock(new RedisSessions(this.#client, { prefix }));
    const queue = new RedisQueue<T>(name, options, {
      client: this.#client,
      workerClient: () => {
        this.#workerClient ??= connectRedis(url, { ...tlsFiles, blocking: true });
        return this.#workerClient;
      },
      // The braces keep all of a queue's keys in one Cluster slot, as its scripts need.
      prefix: `${prefix}:jobs:{${name}}`,
      clock: this.#clock,
      retention,
      lease,
      log,
    });
    this.#queues.push(queue);
    return queue;
  }

  async close(): Promise<void> {
    await Promise.all(this.#queues.splice(0).map((queue) => queue.close()));
    this.#client?.disconnect();
    this.#workerClient?.disconnect();
  }
}
