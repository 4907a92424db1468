import { type Progress, Speedometer } from "../base/progress.ts";
import { ignore } from "../base/waiting.ts";
import { PartwayError } from "../protocol/errors.ts";
import { isEnded, type Meta, type Upload } from "../protocol/upload.ts";
import { callApi } from "./connection/http.ts";
import type { Pool } from "./connection/pool.ts";
import { retry, whileRetryable } from "./connection/retry.ts";
import type { TokenCache } from "./connection/token-cache.ts";
import { Emitter } from "./emitter.ts";
import { cancelled, messageOf, toPartwayError } from "./failures.ts";
import { cancelAtGateway } from "./upload/requests.ts";
import type { Watch } from "./watch.ts";

export interface ImportOptions {
  /** Default: the last segment of the URL's path. */
  name?: string;
  meta?: Meta;
}

/** `size` is null for as long as the source has not told its length. */
export type ImportProgress = Omit<Progress, "size"> & { size: number | null };

export interface ImportContext {
  pool: Pool;
  credentials: TokenCache;
  closing: AbortSignal;
  endpoint: URL;
  watch(id: string): Watch;
}

const POST_RETRIES = 8;

/**
 * An import: the gateway fetches a file from a URL, and this task reports its progress. The import outlives
 * the client.
 */
export class ImportTask extends Emitter<{ progress: ImportProgress; update: Upload }> {
  /** The completed upload. Rejects with a `PartwayError`; leaving that unhandled is harmless. */
  readonly done: Promise<Upload>;
  /** The upload as the gateway last described it. */
  upload?: Upload;
  readonly #context: ImportContext;
  readonly #created: Promise<Upload>;
  readonly #speedometer = new Speedometer();

  constructor(context: ImportContext, url: string, { name, meta }: ImportOptions) {
    super();
    this.#context = context;
    this.#created = this.#create({ url, name, meta });
    this.done = this.#created.then((upload) => this.#follow(upload));
    this.done.catch(ignore);
  }

  /** Resolves once `done` has settled: it rejects with `cancelled`, unless the import completed first. */
  async cancel(): Promise<void> {
    const { pool, credentials, closing } = this.#context;
    await this.#created
      .then(({ id }) => cancelAtGateway(pool, { credentials, signal: closing }, { id }).then(() => this.done))
      .catch(ignore);
  }

  /** Repeats the request only after a refusal: after a lost answer, a repeat would import the file twice. */
  async #create(request: ImportOptions & { url: string }): Promise<Upload> {
    const { endpoint, credentials, closing } = this.#context;
    const noAnswer = (cause: unknown): PartwayError =>
      new PartwayError("unavailable", `No gateway answered at ${endpoint} (${messageOf(cause)}).`, {
        cause,
        retryable: false,
      });
    const post = async (): Promise<Upload> => {
      const headers = { "content-type": "application/json" };
      const init = { method: "POST", headers, body: JSON.stringify(request), signal: closing };
      const response = await callApi(endpoint, credentials, init, noAnswer);
      const upload: Upload | undefined = await response.json().catch(ignore);
      if (!upload?.id) throw noAnswer(`HTTP ${response.status}`);
      return upload;
    };
    return retry(closing, post, (thrown, failures) => {
      const error = toPartwayError(thrown);
      if (failures === POST_RETRIES) throw error;
      return whileRetryable(error, failures);
    });
  }

  #follow(created: Upload): Promise<Upload> {
    const watch = this.#context.watch(created.id);
    return new Promise<Upload>((resolve, reject) => {
      const receive = (upload: Upload): void => {
        const { offset, size, state } = upload;
        this.upload = upload;
        this.emit("update", upload);
        this.emit("progress", {
          received: offset,
          stored: offset,
          size,
          ...this.#speedometer.read(offset, size),
        });
        if (state === "completed") resolve(upload);
        else if (isEnded(state)) reject(errorOfEnded(upload));
      };
      watch.on("update", receive).on("error", reject);
      receive(created);
    }).finally(() => watch.close());
  }
}

/** The error for an import that was cancelled, expired or failed. */
function errorOfEnded({ state, error }: Upload): PartwayError {
  if (state === "cancelled") return cancelled();
  if (state === "expired") return new PartwayError("expired", "The import stood still. Start it again.");
  return new PartwayError(error?.code ?? "import_failed", error?.message ?? "The import failed.", {
    retryable: false,
  });
}
