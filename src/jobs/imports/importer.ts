import { SECOND } from "../../base/durations.ts";
import { sleep } from "../../base/waiting.ts";
import { PartwayError } from "../../protocol/errors.ts";
import type { Uploads, Writer } from "../../uploads/index.ts";
import { publicError } from "../../uploads/index.ts";
import { importFailed, SourceFault } from "./failures.ts";
import type { Fetcher, SourceResponse } from "./fetcher.ts";
import { openSource } from "./source.ts";

/** Waits between tries that fetch no new bytes. When the waits run out, the import fails. */
const RETRY_DELAYS = [0.2, 1, 3, 10, 15].map((seconds) => seconds * SECOND);

/** The wait after a fault on the gateway's side, such as a store's outage. Such faults use up no retries. */
const GATEWAY_FAULT_DELAY = 2 * SECOND;

/**
 * A queued import. The URL may hold a secret, so it is stored only in the job, which is deleted when done.
 */
export interface ImportJob {
  id: string;
  owner: string;
  url: string;
  /** Set if the caller left the name to the source. */
  unnamed?: boolean;
}

export interface ImporterOptions {
  uploads: Uploads;
  fetcher: Fetcher;
  /** From the request to the last byte, in milliseconds. */
  timeout: number;
  retryDelays?: readonly number[];
}

/** Runs one import job on this node, with retries. Each try resumes the upload, as a client would. */
export class Importer {
  readonly #job: ImportJob;
  readonly #options: ImporterOptions;
  readonly #signal: AbortSignal;
  #furthest = 0;
  #failures = 0;

  constructor(job: ImportJob, options: ImporterOptions, signal: AbortSignal) {
    this.#job = job;
    this.#options = options;
    this.#signal = signal;
  }

  /** Resolves once the upload has ended, in whatever way. Rejects if the job is to go to another node. */
  async run(): Promise<void> {
    const { id, owner } = this.#job;
    for (;;) {
      this.#signal.throwIfAborted();
      let wait = GATEWAY_FAULT_DELAY;
      try {
        const { writer } = await this.#options.uploads.resume({ owner }, id, { importing: true });
        if (!writer) return;
        wait = await this.#try(writer);
      } catch (error) {
        if (!(error instanceof PartwayError)) throw error;
        if (!error.retryable) return;
      }
      await sleep(wait, this.#signal);
    }
  }

  /**
   * Makes one try, and always gives up the writer afterwards. Resolves to how long to wait before the next
   * try.
   */
  async #try(writer: Writer): Promise<number> {
    const { fetcher, timeout, uploads } = this.#options;
    const { url, unnamed = false } = this.#job;
    const stop = new AbortController();
    const handBack = (): void => writer.releaseInBackground();
    const expire = (): void => {
      const message = "The import took longer than the gateway allows. Upload the file instead.";
      stop.abort(importFailed(message));
    };
    const left = writer.session.createdAt + timeout - uploads.clock.now();
    const timer = setTimeout(expire, Math.max(left, 0));
    this.#signal.addEventListener("abort", handBack);
    if (this.#signal.aborted) handBack();
    void writer.closed.then((reason) => stop.abort(reason));
    try {
      await copy(
        (headers) => fetcher.get(url, headers, stop.signal),
        writer,
        async (name) => unnamed && uploads.allowsName(writer.session, name),
      );
      return 0;
    } catch (error) {
      return await this.#recover(writer, stop.signal.reason ?? error);
    } finally {
      clearTimeout(timer);
      this.#signal.removeEventListener("abort", handBack);
      stop.abort();
    }
  }

  /**
   * After a failed try, either fails the upload or releases it for a retry. Resolves to the wait before that
   * retry.
   */
  async #recover(writer: Writer, error: unknown): Promise<number> {
    const { uploads, retryDelays = RETRY_DELAYS } = this.#options;
    const { log } = uploads;
    const upload = this.#job.id;
    const reason = error instanceof SourceFault ? error : publicError(error, log, { upload });
    if (reason instanceof PartwayError && reason.code !== "internal") {
      await (reason.retryable ? writer.release() : writer.fail(reason));
      return reason.retryable ? GATEWAY_FAULT_DELAY : 0;
    }
    const { received } = writer.position;
    if (received > this.#furthest) [this.#furthest, this.#failures] = [received, 0];
    const delay = retryDelays[this.#failures++];
    const why = reason instanceof SourceFault ? reason.message : "the gateway met an unexpected error";
    log.warn({ upload, reason: why }, delay === undefined ? "import gave up" : "import will be tried again");
    if (delay === undefined)
      await writer.fail(importFailed(`The import gave up because ${why}. Try again later.`));
    else await writer.release();
    return delay ?? 0;
  }
}

/**
 * Downloads the bytes that an upload still lacks from the import's source, then finishes the upload.
 * `mayTake` says whether the upload may take a name that the source gives.
 */
async function copy(
  get: (headers: Record<string, string>) => Promise<SourceResponse>,
  writer: Writer,
  mayTake: (name: string) => Promise<boolean>,
): Promise<void> {
  const { offset, size, notes } = writer.session;
  if (offset !== size) {
    const download = await openSource(get, { offset, size, version: notes });
    if (download.continues) {
      await writer.declareSize(download.size);
    } else {
      const current = writer.session.name;
      const { name: offered = current, type, version } = download;
      const name = offered !== current && (await mayTake(offered)) ? offered : current;
      await writer.startOver({ size: download.size, type, name, notes: version });
    }
    for await (const chunk of download.chunks) await writer.append(chunk);
    // A server may answer with less than the range that was asked for.
    if (writer.position.received < (download.size ?? 0)) throw new SourceFault("the source sent too little");
  }
  await writer.finish();
}
