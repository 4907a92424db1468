import { Counter, Gauge, Histogram, type Registry } from "prom-client";
import { PartwayError } from "../../protocol/errors.ts";
import type { FinishCheck, FinishChecks } from "../../uploads/index.ts";

const OUTCOMES = ["passed", "refused", "no_verdict"] as const;

/** Wraps the checks before completion, so that each attempt is counted and timed. */
export function countChecks(registry: Registry, checks: FinishChecks): FinishChecks {
  const common = { labelNames: ["check"], registers: [registry] };
  const attempts = new Counter({
    ...common,
    name: "partway_check_attempts_total",
    help: "Attempts to check a file before it completes, by check and outcome.",
    labelNames: ["check", "outcome"],
  });
  const active = new Gauge({
    ...common,
    name: "partway_checks_active",
    help: "Checks that are running on this node, or waiting in its queue.",
  });
  const duration = new Histogram({
    ...common,
    name: "partway_check_duration_seconds",
    help: "How long an attempt to check a file took, with the wait in the queue.",
    buckets: [0.05, 0.25, 1, 5, 15, 60, 300],
  });

  function counted(check: string, run: FinishCheck): FinishCheck {
    for (const outcome of OUTCOMES) attempts.inc({ check, outcome }, 0);
    active.set({ check }, 0);
    return async (file, signal) => {
      const stopTimer = duration.startTimer({ check });
      active.inc({ check });
      try {
        const verdict = await run(file, signal);
        attempts.inc({ check, outcome: "passed" });
        return verdict;
      } catch (error) {
        const outcome = error instanceof PartwayError && !error.retryable ? "refused" : "no_verdict";
        // An attempt that was called off, as at a shutdown, says nothing about the check.
        if (!signal.aborted) attempts.inc({ check, outcome });
        throw error;
      } finally {
        active.dec({ check });
        stopTimer();
      }
    };
  }

  return Object.fromEntries(Object.entries(checks).map(([name, run]) => [name, counted(name, run)]));
}
