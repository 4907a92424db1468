import { Gauge, type Registry } from "prom-client";
import { SECOND } from "../../base/durations.ts";
import { waitAtMost } from "../../base/waiting.ts";
import type { SessionStore } from "../../uploads/index.ts";
import type { StoreName } from "./stores.ts";

/** Reports whether the session store is full. The gauge is left out while the store does not answer. */
export function reportFullness(registry: Registry, store: StoreName, sessions: SessionStore): void {
  new Gauge({
    name: "partway_store_full",
    help: "1 while Redis or the data folder's disk has no room, so that new uploads are refused.",
    labelNames: ["store"],
    registers: [registry],
    async collect() {
      let full: boolean | undefined;
      await waitAtMost(SECOND, Promise.allSettled([sessions.isFull?.().then((answer) => (full = answer))]));
      this.reset();
      if (full !== undefined) this.set({ store }, Number(full));
    },
  });
}
