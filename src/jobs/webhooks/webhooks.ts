import { HOUR, MINUTE, SECOND } from "../../base/durations.ts";
import type { Log } from "../../base/log.ts";
import type { DeletedFile, Erasure, Upload } from "../../protocol/upload.ts";
import type { Announcement } from "../../uploads/index.ts";
import { type Bounds, isBounded, isWithin } from "../../uploads/index.ts";
import type { Attempt, JobCounts, JobQueue, Jobs } from "../queue/jobs.ts";
import { type EndpointOptions, WebhookEndpoint } from "./endpoint.ts";

/**
 * Waits between a webhook's attempts, about a day in all. They are short for the first minute, which covers a
 * backend's restart.
 */
export const RETRY_DELAYS: readonly number[] = [
  ...[1, 2, 3, 5, 5, 5, 5, 5, 5, 10, 15, 30].map((seconds) => seconds * SECOND),
  ...[1, 2, 5, 10, 15, 30].map((minutes) => minutes * MINUTE),
  ...[1, 2, 4, 8, 8].map((hours) => hours * HOUR),
];

/** How many of the latest failures are searched for those within an admin's bounds. */
const MAX_SEARCHED = 10_000;

type Webhook = Announcement<Upload | DeletedFile | Erasure, string>;

export type DeliveryOutcome = "delivered" | "retrying" | "gave_up";

export interface WebhookOptions extends Pick<EndpointOptions, "url" | "secret"> {
  jobs: Jobs;
  log: Log;
  /** For one attempt, in milliseconds. */
  timeout?: number;
  retryDelays?: readonly number[];
  /** Hears of each attempt, for metrics. */
  onAttempt?: (outcome: DeliveryOutcome) => void;
}

/** A webhook that gave up. */
export interface FailedWebhook extends Webhook {
  attempts: number;
  error: string;
  failedAt: string;
}

/**
 * Sends the backend a webhook when an upload ends or is processed: at least once, and in no particular order.
 */
export class Webhooks {
  readonly #options: WebhookOptions;
  readonly #endpoint: WebhookEndpoint;
  readonly #queue: JobQueue<Webhook>;

  constructor(options: WebhookOptions) {
    const { jobs, url, secret, timeout = 15 * SECOND, retryDelays = RETRY_DELAYS } = options;
    this.#options = options;
    this.#endpoint = new WebhookEndpoint({ url, secret, timeout });
    this.#queue = jobs.queue("webhooks", { version: 1, retryDelays, concurrency: 16 });
  }

  /** Starts delivering webhooks from this node, until `jobs` closes. */
  start(): void {
    this.#queue.process((announcement, attempt) => this.#deliver(announcement, attempt));
  }

  /** Queues a webhook, and resolves once the job is durable. */
  send(announcement: Webhook): Promise<void> {
    return this.#queue.add(announcement.id, announcement);
  }

  /** The webhooks that gave up, latest first. */
  async failed(limit = 100, bounds: Bounds = {}): Promise<FailedWebhook[]> {
    const jobs = await this.#queue.failed(isBounded(bounds) ? MAX_SEARCHED : limit);
    const reached = jobs.filter(({ data: { data } }) =>
      "key" in data ? isWithin(bounds, data) : !isBounded(bounds),
    );
    return reached.slice(0, limit).map(({ data, attempts, error, failedAt }) => ({
      ...data,
      attempts,
      error,
      failedAt: new Date(failedAt).toISOString(),
    }));
  }

  /** Queues a webhook that gave up again. Resolves to false if no such webhook has this id. */
  async retry(id: string, bounds: Bounds = {}): Promise<boolean> {
    const reached =
      !isBounded(bounds) || (await this.failed(MAX_SEARCHED, bounds)).some((each) => each.id === id);
    return reached && this.#queue.retry(id);
  }

  counts(): Promise<JobCounts> {
    return this.#queue.counts();
  }

  async #deliver(announcement: Webhook, { number, last, signal }: Attempt): Promise<void> {
    const { log, onAttempt } = this.#options;
    try {
      await this.#endpoint.tell(announcement, signal);
    } catch (error) {
      if (signal.aborted) throw error;
      const reason = (error as Error).message;
      const fields = { upload: announcement.data.id, event: announcement.id, attempt: number, reason };
      if (last) log.error(fields, "webhook gave up");
      else log.warn(fields, "webhook failed; it will be tried again");
      onAttempt?.(last ? "gave_up" : "retrying");
      throw error;
    }
    onAttempt?.("delivered");
  }
}
