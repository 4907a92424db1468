import { once } from "node:events";
import { createServer, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import { Counter, collectDefaultMetrics, Gauge, Registry } from "prom-client";
import type { Log } from "../../base/log.ts";
import { VERSION } from "../../base/version.ts";
import type { DeliveryOutcome } from "../../jobs/webhooks/webhooks.ts";
import type { FinishChecks, OpenedStore, Uploads } from "../../uploads/index.ts";
import type { Settings } from "../settings/table.ts";
import type { State } from "../stores.ts";
import { countChecks } from "./finish-checks.ts";
import { countJobs } from "./jobs.ts";
import { reportFullness, StoreTimer } from "./stores.ts";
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
  #server?: Server;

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
    this.#server?.close().closeAllConnections();
  }
}

/** Serves `/metrics` on a port of its own, so that no route to the gateway can expose it. */
async function serveMetrics(
  registry: Registry,
  { host, port, log }: { host: string; port: number; log: Log },
): Promise<Server> {
  const server = createServer(({ url = "" }, response) => {
    if (url.split("?")[0] !== "/metrics") return void response.writeHead(404).end("Try /metrics.\n");
    registry.metrics().then(
      (text) => response.writeHead(200, { "content-type": registry.contentType }).end(text),
      (err: unknown) => {
        log.error({ err }, "cannot collect the metrics");
        response.writeHead(500).end();
      },
    );
  });
  await once(server.listen(port, host), "listening").catch((cause: NodeJS.ErrnoException) => {
    const remedy = "Check PARTWAY_HOST, or choose another PARTWAY_METRICS_PORT.";
    throw new Error(`Cannot serve metrics on ${host}:${port} (${cause.code}). ${remedy}`, { cause });
  });
  server.on("error", (err) => log.warn({ err }, "cannot accept a connection for metrics"));
  log.info({ port: (server.address() as AddressInfo).port }, "serving metrics");
  return server;
}
