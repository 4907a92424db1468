import { hasCode, PartwayError } from "../../protocol/errors.ts";
import type { AuthReply } from "../../protocol/messages.ts";
import { messageOf, toPartwayError } from "../failures.ts";
import { isOffline, retry, retryDelay } from "./retry.ts";

/** A token, or a function that fetches a fresh one. */
export type TokenSource = string | (() => string | Promise<string>);

/** Ten tries take about 15 s, which covers a restart of the app's backend. */
const FETCH_TRIES = 10;
const EXPIRED_TRIES = 6;

/** Caches the token that the app supplies, and decides whether to fetch another when the gateway refuses it. */
export class TokenCache {
  readonly onOwner?: (reply: AuthReply) => void;
  readonly #source?: TokenSource;
  readonly #closing: AbortSignal;
  #fetching?: Promise<string>;
  #current?: string;
  #refusals = 0;

  constructor(source: TokenSource | undefined, closing: AbortSignal, onOwner?: TokenCache["onOwner"]) {
    this.onOwner = onOwner;
    this.#source = source;
    this.#closing = closing;
  }

  get hasSource(): boolean {
    return !!this.#source;
  }

  async token(): Promise<string | undefined> {
    if (typeof this.#source !== "function") return this.#source || undefined;
    if (this.#current !== undefined) return this.#current;
    this.#fetching ??= this.#fetch(this.#source).finally(() => {
      this.#fetching = undefined;
    });
    return this.#fetching;
  }

  /** The token's `sub`, unverified: good for sorting bookmarks and nothing else. */
  async subject(): Promise<string> {
    return String(claimsOf(await this.token()).sub ?? "");
  }

  /** Records that the gateway accepted the token, which resets the count of refusals. */
  accepted(): void {
    this.#refusals = 0;
  }

  /**
   * Turns the failure of a request made with `token` into a `PartwayError`. A refused token is dropped from
   * the cache, and its error is retryable only if a fresh token may help.
   */
  classify(thrown: unknown, token: string | undefined): PartwayError {
    const error = toPartwayError(thrown);
    const { code, message } = error;
    if (!hasCode(thrown, "token_expired", "unauthorized")) return error;
    let retryable = false;
    if (typeof this.#source === "function" && token !== undefined) {
      if (token === this.#current) {
        this.#current = undefined;
        this.#refusals++;
      }
      // One more try for a bad token, since the backend may have changed its secret.
      retryable = this.#refusals <= (code === "token_expired" ? EXPIRED_TRIES : 1);
    }
    return new PartwayError(code, message, { retryable });
  }

  #fetch(source: () => string | Promise<string>): Promise<string> {
    let failuresOnline = 0;
    return retry(
      this.#closing,
      async () => (this.#current = await source()),
      (cause) => {
        if (cause instanceof PartwayError && !cause.retryable) throw cause;
        if (isOffline()) return retryDelay(FETCH_TRIES);
        if (++failuresOnline < FETCH_TRIES) return retryDelay(failuresOnline);
        throw new PartwayError("unauthorized", `No token could be fetched: ${messageOf(cause)}`, { cause });
      },
    );
  }
}

/** A JWT's claims, unverified. Any other token has none. */
export function claimsOf(token = ""): { sub?: unknown; partway?: Record<string, unknown> } {
  try {
    return JSON.parse(atob((token.split(".")[1] ?? "").replaceAll("-", "+").replaceAll("_", "/"))) ?? {};
  } catch {
    return {};
  }
}
