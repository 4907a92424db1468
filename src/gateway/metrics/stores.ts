import { Counter, Histogram, type Registry } from "prom-client";
import { MissingError, StalePartsError } from "../../uploads/object-store.ts";
import type { Dependency } from "../stores.ts";

export type StoreName = "s3" | "disk" | "redis" | "local";

/** From a Redis next door to the Complete of a huge object. */
const BUCKETS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 120];

/** Times stores from the outside, so that they need know nothing of metrics. */
export class StoreTimer {
  readonly #durations: Histogram<"store" | "operation">;
  readonly #errors: Counter<"store">;

  constructor(registry: Registry) {
    this.#durations = new Histogram({
      name: "partway_store_call_duration_seconds",
      help: "How long calls to the object store and the session store took, failed ones included.",
      labelNames: ["store", "operation"],
      buckets: BUCKETS,
      registers: [registry],
    });
    this.#errors = new Counter({
      name: "partway_store_errors_total",
      help: "Calls that a store failed or did not answer.",
      labelNames: ["store"],
      registers: [registry],
    });
  }

  /** Every method of a store returns a promise. Its name is the operation. */
  timeCalls<T extends object>(store: StoreName, target: T): T {
    this.#errors.inc({ store }, 0);
    return new Proxy(target, {
      get: (_target, name) => {
        const method: unknown = Reflect.get(target, name);
        if (typeof method !== "function") return method;
        return (...args: unknown[]) => {
          const signal = args.find((arg) => arg instanceof AbortSignal);
          return this.#time(store, String(name), () => method.apply(target, args), signal);
        };
      },
    });
  }

  /** Readiness checks count too, so that an outage shows on a node that nobody is uploading to. */
  timeCheck<T extends Dependency>(store: StoreName, dependency: T): T {
    return { ...dependency, check: () => this.#time(store, "check", () => dependency.check()) };
  }

  async #time<T>(
    store: StoreName,
    operation: string,
    call: () => Promise<T>,
    signal?: AbortSignal,
  ): Promise<T> {
    const stop = this.#durations.startTimer({ store, operation });
    try {
      return await call();
    } catch (error) {
      const answered = error instanceof MissingError || error instanceof StalePartsError;
      if (!answered && !signal?.aborted) this.#errors.inc({ store });
      throw error;
    } finally {
      stop();
    }
  }
}
