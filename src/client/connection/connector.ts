import { abortable, ignore } from "../../base/waiting.ts";
import { hasCode, PartwayError } from "../../protocol/errors.ts";
import type { OwnToken } from "../../protocol/messages.ts";
import { clientClosed, toPartwayError } from "../failures.ts";
import { NodeConnection } from "./node-connection.ts";
import { retry, whileRetryable } from "./retry.ts";
import type { SocketSource } from "./socket-source.ts";
import { claimsOf, type TokenCache } from "./token-cache.ts";
import { Watchdog } from "./watchdog.ts";

/** Whoever needs a connection. */
export interface Caller {
  /** The client's, or else those of an upload with its own token. */
  credentials: TokenCache;
  signal: AbortSignal;
  /** An attempt to connect has failed, and another will follow. */
  reconnecting?(reason: PartwayError): void;
}

/** Requests to one node. `ownToken` is to be spread into each open, join, pause and cancel. */
export type Work<T> = (node: NodeConnection, ownToken: OwnToken) => Promise<T>;

/** Keeps one connection to the gateway. It connects on demand, and tries again for as long as a caller waits. */
export class Connector {
  readonly #sockets: SocketSource;
  readonly #clientCredentials: TokenCache;
  readonly #closer = new AbortController();
  readonly #watchdog = new Watchdog();
  readonly #calls = new Set<Pick<Caller, "reconnecting">>();
  #connectTimeout: number;
  #node?: NodeConnection;
  /** The attempts under way, whose outcome all callers share. */
  #connecting?: { credentials: TokenCache; stop: AbortController; outcome: Promise<NodeConnection> };
  /** How many connections in a row have died before their first answer. */
  #unanswered = 0;
  #keepAlive?: ReturnType<typeof setInterval>;

  /** `connectTimeout` applies until the gateway has been reached once. */
  constructor(sockets: SocketSource, clientCredentials: TokenCache, connectTimeout = Infinity) {
    this.#sockets = sockets;
    this.#clientCredentials = clientCredentials;
    this.#connectTimeout = connectTimeout;
  }

  /** The connection, while it is alive. */
  get node(): NodeConnection | undefined {
    return this.#node?.lost ? undefined : this.#node;
  }

  /** Runs `work` once on a connected node. Throws only `PartwayError`s, retryable if a retry can help. */
  async use<T>({ credentials, signal, reconnecting }: Caller, work: Work<T>): Promise<T> {
    const client = this.#clientCredentials;
    const call = { reconnecting };
    // A socket never keeps Node running, so that an idle client lets the process exit. This timer does.
    if (this.#calls.add(call).size === 1) this.#keepAlive = setInterval(ignore, 2 ** 30);
    let token: string | undefined;
    try {
      // The gateway takes no connection without a token, so a client that has none connects with the upload's.
      const node = await this.#connected(signal, client.hasSource ? client : credentials);
      token = await abortable(signal, credentials.token());
      if (credentials !== client) return await work(node, { token: token ?? "" });
      // Asking on an app's socket could replace the token of its handshake.
      const asks = !!client.onOwner && this.#sockets.owned && !claimsOf(token).sub;
      const reply = await abortable(signal, node.signIn(token, asks));
      if (asks && reply) client.onOwner?.(reply);
      return await work(node, {});
    } catch (error) {
      // A lane is stopped with its upload's error, which may be about an older token than the lane's own.
      throw credentials.classify(error, error === signal.reason ? undefined : token);
    } finally {
      this.#calls.delete(call);
      if (this.#calls.size === 0) {
        clearInterval(this.#keepAlive);
        this.#connecting?.stop.abort();
        this.#connecting = undefined;
      }
    }
  }

  /** Connects ahead of any work. */
  connect(credentials: TokenCache): Promise<void> {
    return this.use({ credentials, signal: this.#closer.signal }, async () => {});
  }

  close(reason = clientClosed()): void {
    this.#closer.abort(reason);
    this.#connecting?.stop.abort(reason);
    this.#node?.close(reason);
  }

  async #connected(signal: AbortSignal, credentials: TokenCache): Promise<NodeConnection> {
    this.#closer.signal.throwIfAborted();
    signal.throwIfAborted();
    if (this.node) return this.node;
    if (!this.#connecting) {
      const stop = new AbortController();
      const outcome = this.#connectWithRetry(stop.signal, credentials).finally(() => {
        if (this.#connecting?.stop === stop) this.#connecting = undefined;
      });
      this.#connecting = { credentials, stop, outcome };
    }
    const usesAnothersToken = this.#connecting.credentials !== credentials;
    const outcome = this.#connecting.outcome.catch((error) => {
      if (!usesAnothersToken || !hasCode(error, "unauthorized", "token_expired")) throw error;
      throw new PartwayError("unavailable", "The connection was refused.");
    });
    return abortable(signal, outcome);
  }

  #connectWithRetry(signal: AbortSignal, credentials: TokenCache): Promise<NodeConnection> {
    const deadline = performance.now() + this.#connectTimeout;
    // Unanswered connections count as failures, so that polling is tried too.
    if (this.#node) this.#unanswered = this.#node.hasAnswered ? 0 : this.#unanswered + 1;
    let failures = this.#unanswered;
    return retry(
      signal,
      () => this.#connectOnce(signal, credentials, failures),
      (thrown) => {
        const error = toPartwayError(thrown);
        const timeLeft = deadline - performance.now();
        if (timeLeft <= 0) throw new PartwayError(error.code, error.message, { retryable: false });
        const delay = whileRetryable(error, failures++);
        for (const call of [...this.#calls]) call.reconnecting?.(error);
        return Math.min(delay, timeLeft);
      },
    );
  }

  async #connectOnce(
    signal: AbortSignal,
    credentials: TokenCache,
    failures: number,
  ): Promise<NodeConnection> {
    let token: string | undefined;
    const fetchToken = async (): Promise<string | undefined> => (token = await credentials.token());
    try {
      const socket = await this.#sockets.open(signal, fetchToken, failures);
      const node = new NodeConnection(socket, this.#sockets.owned, this.#watchdog, token);
      if (signal.aborted) node.close(signal.reason);
      signal.throwIfAborted();
      this.#connectTimeout = Infinity;
      this.#node = node;
      return node;
    } catch (error) {
      throw credentials.classify(error, token);
    }
  }
}
