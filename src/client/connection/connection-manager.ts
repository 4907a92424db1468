import { abortable, ignore, waitFor } from "../../base/waiting.ts";
import { hasCode, PartwayError } from "../../protocol/errors.ts";
import type { OwnToken } from "../../protocol/messages.ts";
import { Emitter } from "../emitter.ts";
import { Watchdog } from "../upload/watchdog.ts";
import { NodeConnection } from "./node-connection.ts";
import { retryDelay, waitToRetry } from "./retry.ts";
import type { SocketSource } from "./socket-source.ts";
import type { TokenCache } from "./token-cache.ts";

interface ConnectionEvents {
  /** An attempt to connect has ended, with a connection or with an error. */
  tried: NodeConnection | PartwayError;
}

/** Requests to one node. `ownToken` is to be spread into each open, pause and cancel. */
export type Work<T> = (node: NodeConnection, ownToken: OwnToken) => Promise<T>;

/**
 * Provides an authenticated connection to a gateway node. It connects on demand, and reconnects with backoff
 * for as long as a caller is waiting.
 */
export class ConnectionManager extends Emitter<ConnectionEvents> {
  readonly credentials: TokenCache;
  readonly sockets: SocketSource;
  readonly #closing: AbortSignal;
  readonly #watchdog = new Watchdog();
  #connectTimeout: number;
  #node?: NodeConnection;
  /** The token that was last sent to the current node, and the node's reply. */
  #signIn?: { token?: string; accepted?: Promise<unknown> };
  #connecting?: AbortController;
  /** Supplies the token for the handshake that is under way. */
  #handshakeCredentials?: TokenCache;
  #unansweredConnects = 0;
  #activeCalls = 0;
  #keepAlive?: ReturnType<typeof setInterval>;

  constructor(sockets: SocketSource, credentials: TokenCache, closing: AbortSignal, connectTimeout: number) {
    super();
    this.sockets = sockets;
    this.credentials = credentials;
    this.#closing = closing;
    this.#connectTimeout = connectTimeout;
    closing.addEventListener("abort", () => {
      this.#connecting?.abort(closing.reason);
      this.#node?.close(closing.reason);
    });
  }

  /** The connection, while it is alive. */
  get node(): NodeConnection | undefined {
    return this.#node?.lost ? undefined : this.#node;
  }

  /**
   * Runs `work` once on a connected node. Any failure is thrown as a `PartwayError`, which is retryable if a
   * retry can help. `own` supplies a token for this work alone.
   */
  async use<T>(signal: AbortSignal, work: Work<T>, own?: TokenCache): Promise<T> {
    // The socket never keeps Node running, so that an idle client lets the process exit. This timer does, during
    // calls.
    if (this.#activeCalls++ === 0) this.#keepAlive = setInterval(ignore, 2 ** 30);
    let token: string | undefined;
    const credentials = own ?? this.credentials;
    try {
      // The gateway takes no connection without a token, so a client that has none connects with the upload's.
      const node = await this.#connected(signal, this.credentials.hasSource ? this.credentials : credentials);
      token = await abortable(signal, credentials.token());
      if (own) return await work(node, { token: token ?? "" });
      await abortable(signal, this.#authenticate(node, token));
      return await work(node, {});
    } catch (error) {
      // A lane is stopped with its upload's error, which may be about an older token than the lane's own.
      throw credentials.classify(error, error === signal.reason ? undefined : token);
    } finally {
      if (--this.#activeCalls === 0) {
        clearInterval(this.#keepAlive);
        this.#connecting?.abort();
        this.#connecting = undefined;
      }
    }
  }

  /** A separate connection to the same gateway, which lasts until `over` aborts. */
  another(credentials: TokenCache, over: AbortSignal): ConnectionManager {
    const closing = AbortSignal.any([this.#closing, over]);
    return new ConnectionManager(this.sockets, credentials, closing, this.#connectTimeout);
  }

  async #connected(signal: AbortSignal, credentials: TokenCache): Promise<NodeConnection> {
    this.#closing.throwIfAborted();
    if (this.node) return this.node;
    return waitFor(signal, (resolve, reject) => {
      const receive = (outcome: NodeConnection | PartwayError): void => {
        const anothersFault =
          this.#handshakeCredentials !== credentials && hasCode(outcome, "unauthorized", "token_expired");
        if (outcome instanceof NodeConnection) resolve(outcome);
        else if (!outcome.retryable)
          reject(anothersFault ? new PartwayError("unavailable", "The connection was refused.") : outcome);
      };
      this.on("tried", receive);
      if (!this.#connecting) {
        this.#connecting = new AbortController();
        this.#handshakeCredentials = credentials;
        this.#connectWithRetry(this.#connecting.signal, credentials).catch(ignore);
      }
      return () => this.off("tried", receive);
    });
  }

  async #connectWithRetry(signal: AbortSignal, credentials: TokenCache): Promise<void> {
    const deadline = performance.now() + this.#connectTimeout;
    // Connections that die before their first answer count as failures, so that polling gets its turn.
    if (this.#node) this.#unansweredConnects = this.#node.hasAnswered ? 0 : this.#unansweredConnects + 1;
    for (let failures = this.#unansweredConnects; ; failures++) {
      let outcome = await this.#connectOnce(signal, credentials, failures);
      signal.throwIfAborted();
      if (outcome instanceof PartwayError && performance.now() >= deadline) {
        outcome = new PartwayError(outcome.code, outcome.message, { retryable: false });
      }
      if (outcome instanceof NodeConnection || !outcome.retryable) {
        this.#connecting = undefined;
        return this.emit("tried", outcome);
      }
      this.emit("tried", outcome);
      await waitToRetry(signal, Math.min(retryDelay(failures, outcome), deadline - performance.now()));
    }
  }

  async #connectOnce(
    signal: AbortSignal,
    credentials: TokenCache,
    failures: number,
  ): Promise<NodeConnection | PartwayError> {
    const { owned } = this.sockets;
    let token: string | undefined;
    const fetchToken = async (): Promise<string | undefined> => (token = await credentials.token());
    try {
      const socket = await this.sockets.open(signal, fetchToken, failures);
      const node = new NodeConnection(socket, owned, this.#watchdog);
      if (signal.aborted) {
        node.close(signal.reason);
        throw signal.reason;
      }
      this.#connectTimeout = Infinity;
      this.#signIn = owned ? { token } : {};
      this.#node = node;
      return node;
    } catch (error) {
      return credentials.classify(error, token);
    }
  }

  async #authenticate(node: NodeConnection, token: string | undefined): Promise<void> {
    if (node.lost) throw node.lost;
    if (token !== undefined && token !== this.#signIn?.token) {
      const signIn = { token, accepted: node.request("partway:auth", { token }) };
      this.#signIn = signIn;
      signIn.accepted.catch(() => {
        if (this.#signIn === signIn) this.#signIn = undefined;
      });
    }
    await this.#signIn?.accepted;
  }
}

/** Like `connection.use`, but repeats `work` until it succeeds or a retry cannot help. */
export async function withRetry<T>(
  connection: Pick<ConnectionManager, "use">,
  signal: AbortSignal,
  work: Work<T>,
): Promise<T> {
  for (let failures = 0; ; failures++) {
    try {
      return await connection.use(signal, work);
    } catch (error) {
      if (!(error instanceof PartwayError && error.retryable)) throw error;
      await waitToRetry(signal, retryDelay(failures, error));
    }
  }
}
