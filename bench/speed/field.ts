import { type Contestant, startContestants } from "./contestants.ts";
import type { Table } from "./results.ts";
import { type Rig, type Scenario, scoped } from "./rig.ts";
import { openStore, type Store, type StoreName } from "./stores.ts";

/** A store, and every contestant ready to send to it. */
export interface Field {
  storeName: StoreName;
  store: Store;
  contestants: Contestant[];
}

/** Holds one race for each of the run's stores, with new processes each time. */
export function inEachStore(race: (field: Field, rig: Rig) => Promise<Table>): Scenario {
  return async function* (rig) {
    for (const storeName of rig.stores) {
      yield await scoped(async () => {
        const store = await openStore(storeName, rig.s3);
        return race({ storeName, store, contestants: await startContestants(store.bucket, rig) }, rig);
      });
    }
  };
}
