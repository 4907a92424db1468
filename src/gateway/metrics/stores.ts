import { Counter, Gauge, Histogram, type Registry } from "prom-client";
import { SECOND } from "../../base/durations.ts";
import { waitAtMost } from "../../base/waiting.ts";
import { StoreFullError } from "../../sessions/full.ts";
import {
  ExistsError,
  MissingError,
  type ObjectStore,
  type SessionStore,
  StalePartsError,
} from "../../uploads/index.ts";
import type { Dependency } from "../stores.ts";

/** `s3`, `disk`, `redis`, `local`, or the name of a named store. */
export type StoreName = string;

type AsyncMethod = (...args: never[]) => Promise<unknown>;

/** Only these methods can be timed. Timing a synchronous one would turn its throw into a rejection that nobody awaits. */
type AsyncMethodName<T> = {
  [Name in keyof T]-?: Required<T>[Name] extends AsyncMethod ? Name : never;
}[keyof T] &
  keyof T &
  string;

/** Makes the compiler ask for the optional methods too, so that a wrapper cannot drop one. */
type EveryMethod<T> = Record<keyof T, unknown>;

/** Histogram bounds in seconds, from a nearby Redis's answer to the completion of a huge multipart upload. */
const BUCKETS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 120];

/** Records the duration and errors of store calls by wrapping the stores, which so need no metrics code. */
export class StoreTimer {
  readonly #durations: Histogram<"store" | "operation">;
  readonly #errors: Counter<"store">;

  constructor(registry: Registry) {
    this.#durations = new Histogram({
      name: "partway_store_call_duration_seconds",
      help: "How long calls to S3, Redis or the local disk took, failed ones included.",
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

  timeObjects(store: StoreName, objects: ObjectStore): ObjectStore {
    const timed = this.#timerOf(store, objects);
    return {
      put: timed("put"),
      putStream: timed("putStream"),
      stat: timed("stat"),
      read: timed("read"),
      delete: timed("delete"),
      list: timed("list"),
      listPage: timed("listPage"),
      listVersions: timed("listVersions"),
      statVersion: timed("statVersion"),
      deleteVersion: timed("deleteVersion"),
      createMultipart: timed("createMultipart"),
      putPart: timed("putPart"),
      copyPart: timed("copyPart"),
      listParts: timed("listParts"),
      completeMultipart: timed("completeMultipart"),
      abortMultipart: timed("abortMultipart"),
      listMultiparts: timed("listMultiparts"),
      move: timed("move"),
      presign: timed("presign"),
      checkAttributes: objects.checkAttributes?.bind(objects),
    } satisfies EveryMethod<ObjectStore>;
  }

  timeSessions(store: StoreName, sessions: SessionStore): SessionStore {
    const timed = this.#timerOf(store, sessions);
    return {
      isFull: timed("isFull"),
      get: timed("get"),
      swap: timed("swap"),
      parts: timed("parts"),
      segments: timed("segments"),
      remove: timed("remove"),
      list: timed("list"),
      due: timed("due"),
      takeSweepTurn: timed("takeSweepTurn"),
      time: timed("time"),
    } satisfies EveryMethod<SessionStore>;
  }

  /** Times a store's readiness check, so that an outage shows even on a node that nobody is uploading to. */
  timeCheck<T extends Partial<Dependency>>(store: StoreName, dependency: T): T {
    const check = dependency.check?.bind(dependency);
    return check ? { ...dependency, check: () => this.#time(store, "check", check) } : dependency;
  }

  /** Gives the timed form of a method, with its name as the operation. A method that is absent stays so. */
  #timerOf<T>(store: StoreName, target: T): <Name extends AsyncMethodName<T>>(name: Name) => T[Name] {
    this.#errors.inc({ store }, 0);
    return <Name extends AsyncMethodName<T>>(name: Name) => {
      const timed = (...args: unknown[]): Promise<unknown> => {
        const signal = args.find((arg) => arg instanceof AbortSignal);
        return this.#time(
          store,
          name,
          () => Reflect.apply(target[name] as AsyncMethod, target, args),
          signal,
        );
      };
      return (target[name] && timed) as T[Name];
    };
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
      const answered = [MissingError, StalePartsError, ExistsError, StoreFullError].some(
        (type) => error instanceof type,
      );
      if (!answered && !signal?.aborted) this.#errors.inc({ store });
      throw error;
    } finally {
      stop();
    }
  }
}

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
