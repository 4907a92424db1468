import { MINUTE } from "../../base/durations.ts";
import { hasErrno } from "../../base/fs/errno.ts";
import { type Log, silentLog } from "../../base/log.ts";
import { backoff } from "../../base/waiting.ts";
import {
  ExistsError,
  type ObjectStore,
  SCRATCH_PREFIX,
  StoreRefusedError,
  unique,
} from "../../uploads/index.ts";
import type { S3Options } from "./client.ts";
import { httpStatusOf } from "./faults.ts";

type Store = Pick<ObjectStore, "stat" | "delete">;
type Put = (headers: Record<string, string>) => Promise<void>;

const IF_ABSENT = { "if-none-match": "*" };
const DELETE_RETRIES = 10;

/**
 * Writes an object only if its key is free. That is one request on a store that honours `If-None-Match`.
 * Other stores refuse that header or silently ignore it, so until a trial has shown that it works, the key is
 * looked at first.
 */
export class ConditionalPut {
  readonly #store: Store;
  readonly #putEmpty: (key: string) => Put;
  readonly #log: Log;
  readonly #fields: object;
  #honoured = false;
  #begun = false;
  #closed = false;

  constructor(store: Store, putEmpty: (key: string) => Put, { bucket, log = silentLog }: S3Options) {
    this.#store = store;
    this.#putEmpty = putEmpty;
    this.#log = log;
    this.#fields = { bucket };
  }

  /** Makes the first trial. Later calls return at once, since a trial that decides nothing repeats itself. */
  async learn(): Promise<void> {
    if (this.#begun) return;
    this.#begun = true;
    await this.#runTrial();
  }

  async run(key: string, put: Put): Promise<void> {
    if (!this.#honoured) {
      await this.#assertAbsent(key);
      return put({});
    }
    try {
      await put(IF_ABSENT);
    } catch (error) {
      // A store may refuse before it has read the body, and the closed connection then hides the refusal.
      if (hasErrno((error as Error).cause, "EPIPE", "ECONNRESET")) await this.#assertAbsent(key);
      throw error;
    }
  }

  close(): void {
    this.#closed = true;
  }

  /** Writes a scratch object twice. Only an answer about the header decides: a 429, a 503 or a 403 does not. */
  async #runTrial(failures = 0): Promise<void> {
    const key = `${SCRATCH_PREFIX}trials/${unique()}`;
    const put = this.#putEmpty(key);
    const fault = await put(IF_ABSENT)
      .then(() => put(IF_ABSENT))
      .catch((error: Error) => error);
    const denied = [401, 403].includes(httpStatusOf(fault?.cause) ?? 0);
    if (fault instanceof ExistsError) this.#honoured = true;
    else if (!fault || (fault instanceof StoreRefusedError && !denied)) {
      this.#log.info(this.#fields, "the store has no conditional writes; each key is looked at first");
    } else if (!this.#closed) {
      const fields = { ...this.#fields, err: fault.cause ?? fault };
      this.#log.warn(fields, "cannot tell yet whether the store has conditional writes; trying again");
      this.#later(failures, () => this.#runTrial(failures + 1));
    }
    if (!this.#closed) await this.#removeTrial(key);
  }

  /** No record names the trial's object, so a delete that fails is repeated here, in the background. */
  async #removeTrial(key: string, failures = 0): Promise<void> {
    await this.#store.delete([key]).catch(() => {
      if (failures < DELETE_RETRIES) this.#later(failures, () => this.#removeTrial(key, failures + 1));
    });
  }

  #later(failures: number, retry: () => Promise<void>): void {
    const delay = backoff(failures, { first: 500, longest: 5 * MINUTE });
    setTimeout(() => void (this.#closed || retry()), delay).unref();
  }

  async #assertAbsent(key: string): Promise<void> {
    if (await this.#store.stat(key)) throw new ExistsError("The key is taken.");
  }
}
