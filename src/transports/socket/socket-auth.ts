import { EventEmitter } from "node:events";
import type { Socket } from "socket.io";
import { bearerToken } from "../../access/authenticate.ts";
import { ignore } from "../../base/waiting.ts";
import { PartwayError } from "../../protocol/errors.ts";
import { assertFresh, type Caller, hasExpired, hasSameReach, notOpen } from "../../uploads/index.ts";
import type { Gate } from "../gate.ts";

/**
 * Authenticates one socket and tracks its caller, who can change when the client sends a new token. Emits
 * `caller` whenever a token has been accepted.
 */
export class SocketAuth extends EventEmitter<{ caller: [caller: Caller, before: Caller | undefined] }> {
  readonly socket: Socket;
  /** When the longest-lived token that this socket has shown expires, uploads' own tokens included. */
  lastExpiry = 0;
  readonly #gate: Gate;
  readonly #owed = new Set<Promise<unknown>>();
  #token: string | undefined;
  #authentication?: Promise<Caller>;
  #lastAccepted?: Caller;
  #isChecking = false;
  #lastOwnTokenCheck: Promise<unknown> = Promise.resolve();

  constructor(socket: Socket, gate: Gate) {
    super();
    this.socket = socket;
    this.#gate = gate;
    // Socket.IO 2 has no `auth`, and only the query to put a token in.
    const { auth, query } = socket.handshake;
    const token: unknown = auth?.token ?? query.token;
    this.#token = typeof token === "string" ? token : bearerToken(socket.request);
  }

  /**
   * Resolves to the caller, unless the token is refused or expired. The token is first checked here, so that
   * an app's sockets which never upload cost nothing.
   */
  async caller(): Promise<Caller> {
    const caller = await (this.#authentication ?? this.#identify());
    assertFresh(caller);
    return caller;
  }

  /**
   * Resolves to the caller of a request that may carry a token of its own, which leaves the connection's token
   * alone. Such tokens are checked one after another, so that their requests keep their order.
   */
  async callerOf({ token }: { token?: string }): Promise<Caller> {
    if (token === undefined) return this.caller();
    const check = this.#lastOwnTokenCheck.then(() => this.#check(token));
    this.#lastOwnTokenCheck = check.catch(ignore);
    const caller = await check;
    assertFresh(caller);
    return caller;
  }

  /** Replaces the token for the requests that follow, and checks it. An empty one leaves it to the handshake's headers. */
  setToken(token: string): Promise<Caller> {
    this.#token = token || bearerToken(this.socket.request);
    return this.#identify();
  }

  /**
   * Throws if the last accepted token has expired. It is synchronous, because handling a chunk cannot wait.
   */
  assertFresh(): void {
    if (!this.#lastAccepted) return;
    // A client that has already sent a new token must not be told to fetch another.
    if (this.#isChecking && hasExpired(this.#lastAccepted))
      throw notOpen("The new token is still being checked.");
    assertFresh(this.#lastAccepted);
  }

  /**
   * Returns the caller of the latest accepted token, for work that outlasts `caller`'s token. Throws if the
   * latest token is someone else's or has expired.
   */
  renew(caller: Caller): Caller {
    const latest = this.#lastAccepted ?? caller;
    if (!hasSameReach(latest, caller)) {
      throw new PartwayError(
        "forbidden",
        "The connection now has another user's token. Send the file again.",
      );
    }
    assertFresh(latest);
    return latest;
  }

  /**
   * Whether the socket is still connected and still belongs to `caller`. Either can change during an await.
   */
  stillBelongsTo(caller: Caller): boolean {
    return (
      this.socket.connected && this.#lastAccepted !== undefined && hasSameReach(this.#lastAccepted, caller)
    );
  }

  /** Keeps the socket open for an answer that may come after the token has expired, as a slow check's does. */
  owe<T>(answer: Promise<T>): Promise<T> {
    const forget = (): boolean => this.#owed.delete(answer);
    this.#owed.add(answer);
    answer.then(forget, forget);
    return answer;
  }

  /** Waits for the answers that are owed now. Later ones do not count, or requests could hold a socket open. */
  owedAnswers(): Promise<unknown> {
    return Promise.allSettled(this.#owed);
  }

  async #check(token: string | undefined): Promise<Caller> {
    const caller = await this.#gate.identify(this.socket.request, token);
    this.lastExpiry = Math.max(this.lastExpiry, caller.expiresAt ?? Infinity);
    return caller;
  }

  #identify(): Promise<Caller> {
    const authentication = this.#check(this.#token);
    this.#authentication = authentication;
    this.#isChecking = true;
    authentication.then(
      (caller) => {
        if (this.#authentication !== authentication) return;
        this.#isChecking = false;
        const before = this.#lastAccepted;
        this.#lastAccepted = caller;
        this.emit("caller", caller, before);
      },
      () => {
        if (this.#authentication !== authentication) return;
        this.#isChecking = false;
        // The failure may be temporary, so the next request authenticates again.
        this.#authentication = undefined;
      },
    );
    return authentication;
  }
}
