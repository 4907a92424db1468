import { Counter, collectDefaultMetrics, Gauge, Registry } from "prom-client";
import type { Log } from "../../base/log.ts";
import { VERSION } from "../../base/version.ts";
import type { DeliveryOutcome } from "../../jobs/webhooks/webhooks.ts";
import type { FinishChecks, OpenedStore, Uploads } from "../../uploads/index.ts";
import type { Settings } from "../settings/table.ts";
import type { State } from "../stores.ts";
import { countChecks } from "./checks.ts";
import { reportFullness } from "./fullness.ts";
import { countJobs } from "./jobs.ts";
import { type MetricsServer, serveMetrics } from "./server.ts";
import { StoreTimer } from "./stores.ts";
import { countUploads } from "./uploads.ts";

const OUTCOMES: DeliveryOutcome[] = ["delivered", "retrying", "gave_up"];

/** One node's Prometheus metrics. Every label's values are a closed set, so no caller can add a series. */
export class Metrics {
  readonly #registry = new Registry();
  readonly #timer = new StoreTimer(this.#registry);
  readonly #webhooks = new Counter({
    name: "partway_webhook_attempts_total",
    help: "Attempts to deliver a webhook, by outcome.",
    labelNames: ["outcome"],
    registers: [this.#registry],
  });
  readonly #settings: Settings;
  #server?: MetricsServer;

  /** Starts serving `/metrics`, and resolves once the port is open. */
  static async serve(settings: Settings, port: number, log: Log): Promise<Metrics> {
    const metrics = new Metrics(settings);
    metrics.#server = await serveMetrics(metrics.#registry, { host: settings.host, port, log });
    collectDefaultMetrics({ register: metrics.#registry });
    return metrics;
  }

  private constructor(settings: Settings) {
    this.#settings = settings;
    new Gauge({
      name: "partway_build_info",
      help: "Always 1. The label is this node's release.",
      labelNames: ["version"],
      registers: [this.#registry],
    }).set({ version: VERSION }, 1);
    // Each series starts at 0, because Prometheus sees no increase in a series whose first sample is 1.
    for (const outcome of OUTCOMES) this.#webhooks.inc({ outcome }, 0);
  }

  /** Wraps the session store and the job queues, so that calls are timed and jobs are counted. */
  watchState(state: State): State {
    const store = this.#settings.redisUrl ? "redis" : "local";
    reportFullness(this.#registry, store, state.sessions);
    return {
      ...this.#timer.timeCheck(store, state),
      sessions: this.#timer.timeSessions(store, state.sessions),
      jobs: countJobs(this.#registry, state.jobs),
    };
  }

  /** Wraps an object store, so that its calls are timed. */
  readonly watchFiles = (files: OpenedStore, name: string | undefined): OpenedStore => {
    const store = name ?? (this.#settings.s3Bucket ? "s3" : "disk");
    return { ...this.#timer.timeCheck(store, files), objects: this.#timer.timeObjects(store, files.objects) };
  };

  /** Wraps the checks before completion, so that their attempts are counted and timed. */
  watchChecks(checks: FinishChecks): FinishChecks {
    return countChecks(this.#registry, checks);
  }

  watchUploads(uploads: Uploads): void {
    countUploads(this.#registry, uploads);
  }

  readonly onWebhookAttempt = (outcome: DeliveryOutcome): void => this.#webhooks.inc({ outcome });

  close(): void {
    this.#server?.close();
  }
}
