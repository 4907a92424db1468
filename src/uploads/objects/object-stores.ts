import { MINUTE, SECOND } from "../../base/durations.ts";
import type { Log } from "../../base/log.ts";
import { sleep, waitAtMost } from "../../base/waiting.ts";
import { PartwayError } from "../../protocol/errors.ts";
import { type ObjectStore, SCRATCH_PREFIX } from "./object-store.ts";

/**
 * Nothing is ever written here. In a versioned bucket, a listing where objects come and go must pass all their
 * delete markers, and a slow listing would make every node unready at once.
 */
export const PROBE_PREFIX = `${SCRATCH_PREFIX}never-written/`;
export const PROBE_KEY = `${PROBE_PREFIX}probe`;

/** A store is down once so many probes in a row have failed, since a healthy one also fails the odd request. */
const PROBES_TO_FAIL = 3;
const PROBE_TIMEOUT = 3 * SECOND;
const PAUSE_AFTER_FAILURE = SECOND / 2;
/** How long a verdict on a store holds. */
const VERDICT_LIFETIME = 2 * SECOND;
/** How long the store that answered last has to itself, before `check` asks the others too. */
const HEAD_START = SECOND;

/** A store that is ready for calls. An app's own has only `objects`, since the app watches and closes it. */
export interface OpenedStore {
  objects: ObjectStore;
  /** Rejects with what the operator should fix. It waits in no queue, so that a busy store does not seem down. */
  check?(): Promise<void>;
  close?(): Promise<void>;
}

/** A session, a file or a job. Without `store`, it is in the store that has no name. */
export interface InStore {
  store?: string;
}

interface Entry extends OpenedStore {
  name: string | undefined;
  up: boolean;
  judgedAt: number;
  judging?: Promise<boolean>;
}

/**
 * Every object store of a node, by name. With several stores it keeps track of those that do not answer, so that
 * work for them fails at once and leaves memory and the sweeper to the others.
 */
export class ObjectStores {
  readonly #byName = new Map<string | undefined, Entry>();
  readonly #defaultName?: string;
  readonly #reportedAt = new Map<string | undefined, number>();
  readonly #log: Log;
  #lastAnswered?: string;
  #closed = false;
  /** How often a session or a job has named a store that this node does not have. */
  misses = 0;

  /** `defaultName` is the store for uploads and links that name none. */
  constructor(log: Log, defaultName?: string) {
    this.#log = log;
    this.#defaultName = this.#lastAnswered = defaultName;
  }

  add(name: string | undefined, store: OpenedStore): this {
    this.#byName.set(name, { ...store, name, up: true, judgedAt: -Infinity });
    return this;
  }

  /** Replaces each store with what `wrap` makes of it. */
  wrapEach(wrap: (store: OpenedStore, name: string | undefined) => OpenedStore): void {
    for (const [name, store] of this.#byName) this.add(name, wrap(store, name));
  }

  /** The name of every store. Undefined stands for the one that has none. */
  names(): (string | undefined)[] {
    return [...this.#byName.keys()];
  }

  /** The name to record for a store that the backend asked for, or for the default. Refuses an unknown name. */
  choose(name = this.#defaultName): string | undefined {
    if (this.#byName.has(name)) return name;
    throw new PartwayError("invalid_request", `This gateway has no store named ${JSON.stringify(name)}.`);
  }

  /** Throws `unavailable` if this node does not have the store, or knows that it does not answer. */
  of(place: InStore): ObjectStore {
    const store = this.#find(place);
    if (store?.up) return store.objects;
    if (store) void this.answers(place);
    throw storeAway();
  }

  /** Whether this node has the store, and it has answered lately. A gateway's only store is not asked. */
  async answers(place: InStore): Promise<boolean> {
    const store = this.#find(place);
    if (!store || this.#byName.size === 1) return store !== undefined;
    if (performance.now() - store.judgedAt >= VERDICT_LIFETIME) store.judging ??= this.#judge(store);
    // Nobody waits for a store that was down at the last try.
    return store.up && (store.judging ?? true);
  }

  /**
   * Resolves if any one store answers, so that one store's outage takes no node out of service. It asks one, and
   * the others only if that one fails or is slow. Rejects with the first one's error.
   */
  async check(): Promise<void> {
    const ask = async (name: string | undefined): Promise<boolean> => {
      await this.#byName.get(name)?.check?.();
      this.#lastAnswered = name;
      return true;
    };
    const others = this.names().filter((name) => name !== this.#lastAnswered);
    const first = ask(this.#lastAnswered);
    if (others.length === 0) return void (await first);
    await waitAtMost(HEAD_START, first);
    const answered = await Promise.race([first, false]).catch(() => false);
    if (!answered) await Promise.any([first, ...others.map(ask)]).catch(() => first);
  }

  /**
   * Checks each of several stores in the background, and logs those that cannot be used. Those are asked until
   * they answer, because a store's first check also learns what it can do.
   */
  checkEach(): void {
    const check = (store: Entry): void => {
      if (this.#closed) return;
      store.check?.().catch((error: Error) => {
        this.#log.warn({ store: store.name }, error.message);
        setTimeout(check, MINUTE, store).unref();
      });
    };
    if (this.#byName.size > 1) this.#byName.forEach(check);
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all([...this.#byName.values()].map((store) => store.close?.()));
  }

  async #judge(store: Entry): Promise<boolean> {
    // An answer that comes after its probe has timed out still counts.
    let up = false;
    const probe = async (): Promise<void> => {
      await (store.check ? store.check() : store.objects.stat(PROBE_KEY));
      up = true;
    };
    for (let left = store.up ? PROBES_TO_FAIL : 1; left > 0 && !up; left--) {
      await waitAtMost(store.up ? PROBE_TIMEOUT : PROBES_TO_FAIL * PROBE_TIMEOUT, probe());
      if (!up && left > 1) await sleep(PAUSE_AFTER_FAILURE);
    }
    const fields = { store: store.name };
    if (up && !store.up) this.#log.info(fields, "a store answers again");
    if (!up && store.up) this.#log.warn(fields, "a store does not answer; its uploads must wait");
    Object.assign(store, { up, judgedAt: performance.now(), judging: undefined });
    return up;
  }

  #find({ store }: InStore): Entry | undefined {
    const found = this.#byName.get(store);
    if (found) return found;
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
  return new PartwayError("unavailable", message, { retryAfter: VERDICT_LIFETIME });
}
