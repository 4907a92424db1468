import { MINUTE } from "../../base/durations.ts";
import { hasErrno } from "../../base/fs/errno.ts";
import { backoff } from "../../base/waiting.ts";
import {
  type Bytes,
  bytesOf,
  ExistsError,
  type ObjectStore,
  SCRATCH_PREFIX,
  unique,
} from "../../uploads/index.ts";
import { httpStatusOf } from "./faults.ts";

type Put = (headers: Record<string, string>) => Promise<void>;

const IF_ABSENT = { "if-none-match": "*" };
const DELETE_RETRIES = 10;

/**
 * Writes an object only if its key is free. That is one request on a store that honours `If-None-Match`.
 * Other stores refuse that header or silently ignore it, so until a trial has shown that it works, the key is
 * looked at first.
 */
export class ConditionalPut {
  readonly #store: Pick<ObjectStore, "stat" | "delete">;
  #honoured?: boolean;
  #closed = false;

  constructor(store: Pick<ObjectStore, "stat" | "delete">) {
    this.#store = store;
  }

  /** Tries the header on a scratch object, unless the answer is known. A failed trial leaves it open. */
  async learn(putFor: (key: string, bytes: Bytes) => Put): Promise<void> {
    if (this.#honoured !== undefined) return;
    const key = `${SCRATCH_PREFIX}trials/${unique()}`;
    const put = putFor(key, bytesOf([]));
    try {
      await put(IF_ABSENT);
      await put(IF_ABSENT);
      this.#honoured = false;
    } catch (error) {
      const status = httpStatusOf((error as Error).cause) ?? 500;
      if (error instanceof ExistsError) this.#honoured = true;
      else if (status < 500 || status === 501) this.#honoured = false;
    }
    await this.#removeTrial(key);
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

  /** No record names the trial's object, so a delete that fails is repeated here, in the background. */
  async #removeTrial(key: string, failures = 0): Promise<void> {
    if (this.#closed) return;
    await this.#store.delete([key]).catch(() => {
      if (failures === DELETE_RETRIES) return;
      const delay = backoff(failures, { first: 500, longest: MINUTE });
      setTimeout(() => void this.#removeTrial(key, failures + 1), delay).unref();
    });
  }

  async #assertAbsent(key: string): Promise<void> {
    if (await this.#store.stat(key)) throw new ExistsError("The key is taken.");
  }
}
