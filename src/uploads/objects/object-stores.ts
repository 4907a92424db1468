import { MINUTE, SECOND } from "../../base/durations.ts";
import type { Log } from "../../base/log.ts";
import { waitAtMost } from "../../base/waiting.ts";
import { PartwayError } from "../../protocol/errors.ts";
import { type ObjectStore, SCRATCH_PREFIX } from "./object-store.ts";

/** Nothing is ever written here. Asking for it shows whether a store answers. */
const PROBE_KEY = `${SCRATCH_PREFIX}probe`;
const PROBE_TIMEOUT = 5 * SECOND;
const PROBE_INTERVAL = 2 * SECOND;

/** A session, a file or a job. Without `store`, it is in the store that has no name. */
export interface InStore {
  store?: string;
}

export interface ObjectStoresOptions {
  /** The store that has no name. It is absent if `defaultStore` takes its place. */
  objects?: ObjectStore;
  stores?: ReadonlyMap<string, ObjectStore>;
  /** The name of the store for uploads and links that name none. */
  defaultStore?: string;
}

interface Health {
  up: boolean;
  probedAt: number;
  probing?: Promise<boolean>;
}

/**
 * Finds the object store that a session or a file is in. With several stores it also keeps track of those that
 * do not answer, so that work for them fails at once and leaves memory and the sweeper to the others.
 */
export class ObjectStores {
  readonly #byName: Map<string | undefined, ObjectStore>;
  readonly #defaultName?: string;
  readonly #health = new Map<ObjectStore, Health>();
  readonly #reportedAt = new Map<string | undefined, number>();
  readonly #log: Log;
  /** How often a session or a job has named a store that this node does not have. */
  misses = 0;

  constructor({ objects, stores, defaultStore }: ObjectStoresOptions, log: Log) {
    this.#byName = new Map(stores);
    if (objects) this.#byName.set(undefined, objects);
    this.#defaultName = defaultStore;
    this.#log = log;
  }

  /** The name to record for a store that the backend asked for, or for the default. Refuses an unknown name. */
  choose(name = this.#defaultName): string | undefined {
    if (this.#byName.has(name)) return name;
    throw new PartwayError("invalid_request", `This gateway has no store named ${JSON.stringify(name)}.`);
  }

  /** Throws `unavailable` if this node does not have the store, or knows that it does not answer. */
  of(place: InStore): ObjectStore {
    const objects = this.#find(place);
    if (objects && this.#health.get(objects)?.up !== false) return objects;
    if (objects) void this.answers(place);
    throw storeAway();
  }

  /** Whether this node has the store, and it has answered lately. A gateway's only store is not asked. */
  async answers(place: InStore): Promise<boolean> {
    const objects = this.#find(place);
    if (!objects || this.#byName.size === 1) return objects !== undefined;
    const health = this.#health.get(objects) ?? { up: true, probedAt: -Infinity };
    this.#health.set(objects, health);
    if (performance.now() - health.probedAt >= PROBE_INTERVAL) {
      health.probing ??= this.#probe(place, objects, health);
    }
    // Nobody waits for a store that was down at the last try.
    return health.up && (health.probing ?? true);
  }

  async #probe({ store }: InStore, objects: ObjectStore, health: Health): Promise<boolean> {
    let up = false;
    await waitAtMost(
      PROBE_TIMEOUT,
      objects.stat(PROBE_KEY).then(() => (up = true)),
    );
    if (up && !health.up) this.#log.info({ store }, "a store answers again");
    if (!up && health.up) this.#log.warn({ store }, "a store does not answer; its uploads must wait");
    Object.assign(health, { up, probedAt: performance.now(), probing: undefined });
    return up;
  }

  #find({ store }: InStore): ObjectStore | undefined {
    const objects = this.#byName.get(store);
    if (objects) return objects;
    this.misses++;
    if (performance.now() - (this.#reportedAt.get(store) ?? -Infinity) >= MINUTE) {
      this.#reportedAt.set(store, performance.now());
      const setting = store === undefined ? "PARTWAY_S3_BUCKET" : "PARTWAY_STORES";
      this.#log.warn({ store }, `uploads are kept for a store that is no longer in ${setting}; add it again`);
    }
    return undefined;
  }
}

export function storeAway(): PartwayError {
  const message = "The storage for this file cannot be reached. Try again.";
  return new PartwayError("unavailable", message, { retryAfter: PROBE_INTERVAL });
}
