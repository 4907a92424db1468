import { Counter, Gauge, type Registry } from "prom-client";
import { isEnded } from "../../protocol/upload.ts";
import type { Uploads } from "../../uploads/index.ts";

/** Counts what happens to uploads on this node. Each event is counted by one node, so sums are right. */
export function countUploads(registry: Registry, uploads: Uploads): void {
  const counter = (name: string, help: string, labelNames: string[] = []): Counter =>
    new Counter({ name, help, labelNames, registers: [registry] });
  const gauge = (name: string, help: string, read: () => number): Gauge =>
    new Gauge({
      name,
      help,
      registers: [registry],
      collect() {
        this.set(read());
      },
    });

  gauge("partway_uploads_active", "Uploads that this node is writing.", () => uploads.active);
  gauge(
    "partway_budget_used_bytes",
    "The part of the memory budget that is in use.",
    () => uploads.memoryUsed,
  );
  gauge("partway_budget_limit_bytes", "The memory budget.", () => uploads.policy.memoryBudget);

  new Counter({
    name: "partway_missing_store_total",
    help: "Times that an upload or a job named a store that is not in this node's settings.",
    registers: [registry],
    collect() {
      this.reset();
      this.inc(uploads.missingStoreUses);
    },
  });

  const received = counter("partway_received_bytes_total", "Bytes of files that this node accepted.");
  const resent = counter(
    "partway_resent_bytes_total",
    "Bytes that were saved when an upload paused, and were sent to the store again when it went on.",
  );
  const takeovers = counter(
    "partway_takeovers_total",
    "Times that a new connection or request took over an upload.",
  );
  const started = counter("partway_uploads_started_total", "Uploads that were created.");
  const ended = counter(
    "partway_uploads_ended_total",
    "Uploads that ended, by state and, if failed, error code.",
    ["state", "code"],
  );
  for (const state of ["completed", "cancelled", "expired"]) ended.inc({ state, code: "" }, 0);
  // An alert fires on the first of these, and Prometheus sees no increase in a series that starts at 1.
  ended.inc({ state: "failed", code: "infected" }, 0);

  uploads.events
    .on("received", (bytes) => received.inc(bytes))
    .on("resent", (bytes) => resent.inc(bytes))
    .on("takeover", () => takeovers.inc())
    .on("change", ({ partial, state, error }, before) => {
      if (partial) return;
      if (!before) started.inc();
      else if (isEnded(state) && !isEnded(before.state)) ended.inc({ state, code: error?.code ?? "" });
    });
}
