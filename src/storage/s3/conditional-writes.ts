import { MINUTE } from "../../base/durations.ts";
import { hasErrno } from "../../base/fs/errno.ts";
import { type Log, silentLog } from "../../base/log.ts";
import { backoff } from "../../base/waiting.ts";
import { UNKNOWN_TYPE } from "../../file-types/judge.ts";
import {
  bytesOf,
  ExistsError,
  type ObjectStore,
  SCRATCH_PREFIX,
  StoreRefusedError,
  unique,
} from "../../uploads/index.ts";
import type { S3Options } from "./client.ts";
import { httpStatusOf } from "./faults.ts";
import type { Multiparts } from "./multiparts.ts";

type Put = (headers: Record<string, string>) => Promise<void>;

interface Store extends Pick<ObjectStore, "stat" | "delete"> {
  putEmpty(key: string): Put;
  multiparts: Multiparts;
}

const IF_ABSENT = { "if-none-match": "*" };
const DELETE_RETRIES = 10;

/**
 * Writes an object only if its key is free, on a store that honours `If-None-Match`. Others refuse that header
 * or silently ignore it, some only on Complete. So it is sent only once a trial has shown that it works, and
 * until then the key is looked at first.
 */
export class ConditionalWrites {
  readonly #store: Store;
  readonly #log: Log;
  readonly #fields: object;
  readonly #honoured = { put: false, complete: false };
  #begun = false;
  #closed = false;

  constructor(store: Store, { bucket, log = silentLog }: S3Options) {
    this.#store = store;
    this.#log = log;
    this.#fields = { bucket };
  }

  /** Makes the first trial. Later calls return at once, since a trial that decides nothing repeats itself. */
  async learn(): Promise<void> {
    if (this.#begun) return;
    this.#begun = true;
    await this.#runTrial();
  }

  async put(key: string, put: Put): Promise<void> {
    if (!this.#honoured.put) {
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

  /** Without the condition, the caller's own look at the key is all that guards it. */
  readonly complete: ObjectStore["completeMultipart"] = (multipart, parts) =>
    this.#store.multiparts.complete(
      { ...multipart, ifAbsent: multipart.ifAbsent && this.#honoured.complete },
      parts,
    );

  close(): void {
    this.#closed = true;
  }

  /** Writes over a scratch object. Only an answer about the header decides: a 429, a 503 or a 403 does not. */
  async #runTrial(failures = 0): Promise<void> {
    const key = `${SCRATCH_PREFIX}trials/${unique()}`;
    const put = this.#store.putEmpty(key);
    let fault = await put(IF_ABSENT)
      .then(() => put(IF_ABSENT))
      .catch((error: Error) => error);
    if (fault instanceof ExistsError) {
      this.#honoured.put = true;
      fault = await this.#completeOver(key).catch((error: Error) => error);
    }
    const denied = [401, 403].includes(httpStatusOf(fault?.cause) ?? 0);
    if (fault instanceof ExistsError) this.#honoured.complete = true;
    else if (!fault || (fault instanceof StoreRefusedError && !denied)) {
      const writes = this.#honoured.put ? "writes in parts" : "writes";
      this.#log.info(this.#fields, `the store has no conditional ${writes}; each key is looked at first`);
    } else if (!this.#closed) {
      const fields = { ...this.#fields, err: fault.cause ?? fault };
      this.#log.warn(fields, "cannot tell yet whether the store has conditional writes; trying again");
      this.#later(failures, () => this.#runTrial(failures + 1));
    }
    if (!this.#closed) await this.#cleanUp(() => this.#removeTrial(key));
  }

  async #completeOver(key: string): Promise<void> {
    const { multiparts } = this.#store;
    const multipart = { key, id: await multiparts.create({ key, type: UNKNOWN_TYPE }), ifAbsent: true };
    const etag = await multiparts.putPart(multipart, 1, bytesOf([Buffer.alloc(1)]));
    await multiparts.complete(multipart, [{ number: 1, etag }]);
  }

  /** The multipart upload is found by listing, since the reply that named it may have been lost. */
  async #removeTrial(key: string): Promise<void> {
    const { multiparts } = this.#store;
    await this.#store.delete([key]);
    if (this.#honoured.put) for (const id of await multiparts.list(key)) await multiparts.abort({ key, id });
  }

  /** No record names what a trial made, so a removal that fails is repeated here, in the background. */
  async #cleanUp(remove: () => Promise<void>, failures = 0): Promise<void> {
    await remove().catch(() => {
      if (failures < DELETE_RETRIES) this.#later(failures, () => this.#cleanUp(remove, failures + 1));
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
