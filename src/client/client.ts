import { bound } from "../base/bound.ts";
import { ignore } from "../base/waiting.ts";
import { hasCode, PartwayError } from "../protocol/errors.ts";
import type { AuthReply, WatchRequest } from "../protocol/messages.ts";
import type { Upload } from "../protocol/upload.ts";
import type { Caller } from "./connection/connector.ts";
import { callApi } from "./connection/http.ts";
import { Pool } from "./connection/pool.ts";
import { retry } from "./connection/retry.ts";
import type { SocketSource } from "./connection/socket-source.ts";
import { TokenCache, type TokenSource } from "./connection/token-cache.ts";
import { clientClosed } from "./failures.ts";
import type { RangeSource, UploadSource } from "./files/file-cursor.ts";
import { StreamCursor } from "./files/stream-cursor.ts";
import { isStream, type UploadStream } from "./files/stream-reader.ts";
import { type ImportOptions, ImportTask } from "./import-task.ts";
import { browserMemory } from "./resume/browser-memory.ts";
import type { ResumeScope } from "./resume/resume-key.ts";
import type { Bookmark, ResumeMemory } from "./resume/resume-memory.ts";
import { listUnfinished, type UnfinishedOptions, type UnfinishedUpload } from "./resume/unfinished.ts";
import { UploadQueue } from "./upload/queue.ts";
import { cancelAtGateway, cancelBookmark } from "./upload/requests.ts";
import { type TaskContext, type UploadOptions, UploadTask } from "./upload/upload-task.ts";
import { Watch } from "./watch.ts";

export interface ClientSettings {
  token?: TokenSource;
  /** The most files to send at once. Default: 4. */
  concurrency?: number;
  /** The most connections to open. The client adds some only while they raise its rate. Default: 16. */
  connections?: number;
  /** Where unfinished uploads are remembered. Default: IndexedDB in browsers, nowhere in Node. */
  memory?: ResumeMemory | false;
  /** Whose unfinished uploads these are. Default: the token's `sub`. */
  user?: string;
  /**
   * Told before each request whom the gateway takes the caller for, if no token's `sub` says so, as with a cookie.
   * Closing the client here keeps the request from being sent.
   */
  onOwner?(reply: AuthReply): void;
  /** Milliseconds after which uploads fail if the gateway has never been reached. Default: no limit. */
  connectTimeout?: number;
}

/**
 * Uploads files to one gateway over one connection or several, starts imports and watches uploads. `createClient` makes
 * one.
 */
export class Client {
  /** The gateway's address, which ends in a slash. */
  readonly url?: string;
  /** @internal */
  readonly credentials: TokenCache;
  readonly #closer = new AbortController();
  readonly #context: TaskContext;
  readonly #scope: ResumeScope["scope"];
  readonly #tasks = new Set<UploadTask<number | null>>();
  readonly #watches = new Set<Watch>();

  /** `gateway` ends in a slash. Only HTTP requests need it. */
  constructor(sockets: SocketSource, settings: ClientSettings, gateway?: URL) {
    const {
      concurrency = 4,
      connections = 16,
      connectTimeout = Infinity,
      memory = browserMemory(),
    } = settings;
    if (!(concurrency >= 1)) throw new PartwayError("invalid_request", "concurrency must be 1 or more.");
    if (!(connections >= 1)) throw new PartwayError("invalid_request", "connections must be 1 or more.");
    const closing = this.#closer.signal;
    const credentials = new TokenCache(settings.token, closing, settings.onOwner);
    const scope = async (named?: string): Promise<string> =>
      `${sockets.address} ${settings.user ?? (await credentials.subject())}${named ? `\n${named}` : ""}`;
    const queue = new UploadQueue(concurrency);
    const pool = new Pool({
      sockets,
      credentials,
      closing,
      connectTimeout,
      mostConnections: sockets.owned ? Math.floor(connections) : 1,
      queuedFiles: () => queue.waitingCount,
    });
    this.credentials = credentials;
    this.url = gateway?.href;
    this.#scope = scope;
    this.#context = {
      pool,
      credentials,
      queue,
      resumeScope: memory ? { memory, scope, inUse: new Set() } : undefined,
      closing,
    };
    bound(this);
  }

  /** Opens the first connection ahead of time, so that the first upload starts sooner. A rejection is harmless. */
  connect(): Promise<void> {
    const connected = this.#context.pool.use(this.#caller(), async () => {});
    connected.catch(ignore);
    return connected;
  }

  /** Starts or queues an upload. A file that an earlier page left unfinished continues where it was. */
  upload(file: UploadSource | RangeSource, options?: UploadOptions): UploadTask;
  /** Starts or queues the upload of a stream. It completes when the stream ends, and fails if the stream breaks. */
  upload(stream: UploadStream, options?: UploadOptions): UploadTask<number | null>;
  // The file's signature stands twice: an argument of type `any` picks the first, and `ReturnType` the last.
  upload(file: UploadSource | RangeSource, options?: UploadOptions): UploadTask;
  upload(
    source: UploadSource | RangeSource | UploadStream,
    options: UploadOptions = {},
  ): UploadTask<number | null> {
    if (isFile(source)) return this.#start(source, options);
    if (!isStream(source)) {
      throw new PartwayError(
        "invalid_request",
        "upload() takes a File or a Blob, a stream, or { size, read }. Wrap bytes in new Blob([bytes]).",
      );
    }
    const stream = new StreamCursor(source);
    try {
      const task = this.#start(stream, options);
      task.done.then(
        () => stream.close(),
        (error) => stream.close(error),
      );
      return task;
    } catch (error) {
      stream.close();
      throw error;
    }
  }

  /** Follows one upload by `id`, or all of an `owner`'s, by default the caller's own. */
  watch(target: WatchRequest = {}): Watch {
    return bound(new Watch(this.#context.pool.first, this.credentials, this.#watches, target));
  }

  /** Has the gateway fetch `url` and store it. */
  import(url: string | URL, options: ImportOptions = {}): ImportTask {
    const context = { ...this.#context, endpoint: this.#endpoint("v1/imports") };
    return bound(new ImportTask({ ...context, watch: (id) => this.watch({ id }) }, `${url}`, options));
  }

  /** The uploads that this user left unfinished in this browser. */
  async unfinished(options: UnfinishedOptions = {}): Promise<UnfinishedUpload[]> {
    const { pool, resumeScope } = this.#context;
    if (!resumeScope) return [];
    return listUnfinished(
      resumeScope,
      {
        upload: (file, uploadOptions) => this.upload(file, uploadOptions),
        cancel: (key, token) => cancelAtGateway(pool, this.#caller(token), { key }),
      },
      options,
    );
  }

  /**
   * Cancels the upload of a bookmark, and waits for the gateway's answer however long that takes. Resolves to the
   * upload if it was too late.
   */
  cancel(bookmark: Bookmark, { token }: Pick<UploadOptions, "token"> = {}): Promise<Upload | undefined> {
    return cancelBookmark(this.#context.pool, this.#caller(token), bookmark);
  }

  /** The token in use, which is fetched if there is none yet. */
  token(): Promise<string | undefined> {
    return this.credentials.token();
  }

  /** Calls a route of the HTTP API that takes no body, with the client's token. Rejects unless it succeeds. */
  async request(method: string, path: string): Promise<Response> {
    const url = this.#endpoint(path);
    const { credentials, signal } = this.#caller();
    const noAnswer = (cause: unknown): PartwayError =>
      new PartwayError("unavailable", "The gateway did not answer. Try again.", { cause });
    return retry(
      signal,
      () => callApi(url, credentials, { method, signal }, noAnswer),
      (error) => {
        // Only a refused token is worth another try, with a fresh one.
        if (hasCode(error, "token_expired", "unauthorized") && error.retryable) return 0;
        throw error;
      },
    );
  }

  /** Stops everything. Unfinished uploads reject with `client_closed`, and stay resumable. */
  close(): void {
    const error = clientClosed();
    for (const watch of this.#watches) watch.interrupt(error);
    this.#closer.abort(error);
    for (const task of this.#tasks) task.interrupt();
  }

  #start(
    source: UploadSource | RangeSource | StreamCursor,
    options: UploadOptions,
  ): UploadTask<number | null> {
    const context = { ...this.#context, credentials: this.#caller(options.token).credentials };
    const { memory } = options;
    if (memory) context.resumeScope = { memory, scope: this.#scope, inUse: new Set() };
    const task = bound(new UploadTask<number | null>(context, source, options));
    const forget = (): boolean => this.#tasks.delete(task);
    this.#tasks.add(task);
    task.done.then(forget, forget);
    return task;
  }

  /** The path is appended rather than resolved, so that no path can take the token to another host. */
  #endpoint(path: string): URL {
    if (this.url) return new URL(this.url + path);
    throw new PartwayError("invalid_request", "This needs the client's url option.");
  }

  #caller(ownToken?: TokenSource): Caller {
    const { signal } = this.#closer;
    return {
      credentials: ownToken === undefined ? this.credentials : new TokenCache(ownToken, signal),
      signal,
    };
  }
}

function isFile(source: unknown): source is UploadSource | RangeSource {
  const { size, slice, read } = Object(source);
  // A Node stream has a `read` too, and may have been given a size.
  const isReadable = typeof slice === "function" || (typeof read === "function" && !isStream(source));
  return Number.isSafeInteger(size) && isReadable;
}
