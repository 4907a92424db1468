import type { IncomingMessage } from "node:http";
import { isLoopback, Proxies, type TrustProxy } from "../access/address.ts";
import type { Authenticate } from "../access/authenticate.ts";
import { createOriginGuard, type OriginGuard, type OriginOptions } from "../access/origins.ts";
import { RateLimit } from "../access/rate-limit.ts";
import { KeyedMutex } from "../base/keyed-mutex.ts";
import { sleep } from "../base/waiting.ts";
import { hasCode, PartwayError } from "../protocol/errors.ts";
import type { Caller } from "../uploads/index.ts";

/** The least rate of requests about existing uploads. One client that sends tiny chunks stays well below it. */
const MIN_REQUEST_RATE = 2000;

export interface GateOptions extends OriginOptions {
  authenticate: Authenticate;
  trustProxy?: TrustProxy;
  /** Per second and client address; 0 for no limit. */
  connectionRate: number;
  /** Per second and owner; 0 for no limit. */
  openRate: number;
}

/**
 * The access checks that all transports share: origin, authentication and rate limits. A check that fails
 * throws a PartwayError.
 */
export class Gate {
  readonly proxies: Proxies;
  readonly anonymous: boolean;
  readonly #options: GateOptions;
  readonly #originGuard: OriginGuard;
  /** Judges which origins may use cookies: the allowed origins without `*`. Absent if `*` is not allowed. */
  readonly #cookieGuard?: OriginGuard;
  readonly #handshakes: RateLimit;
  readonly #connections: RateLimit;
  readonly #opens: RateLimit;
  readonly #openQueues = new KeyedMutex();
  readonly #requests: RateLimit;

  constructor(options: GateOptions) {
    this.#options = options;
    this.anonymous = options.anonymous;
    this.proxies = new Proxies(options.trustProxy);
    this.#originGuard = createOriginGuard(options);
    if (options.allowedOrigins?.includes("*")) {
      const allowedOrigins = options.allowedOrigins.filter((entry) => entry !== "*");
      this.#cookieGuard = createOriginGuard({ ...options, allowedOrigins });
    }
    // A refused handshake cannot tell the client why. Its limit is higher, so that clients first meet the
    // connection limit, whose error gives the reason.
    this.#handshakes = new RateLimit(4 * options.connectionRate, { what: "handshakes" });
    this.#connections = new RateLimit(options.connectionRate, { what: "connections" });
    this.#opens = new RateLimit(options.openRate, { what: "uploads opened" });
    this.#requests = new RateLimit(options.openRate && Math.max(MIN_REQUEST_RATE, 2 * options.openRate));
  }

  checkOrigin(request: IncomingMessage): void {
    const refusal = this.#originGuard(request);
    if (refusal) throw refusal;
    // An app that embeds the gateway may listen anywhere, whatever the host setting says.
    const peer = request.socket.remoteAddress;
    if (this.anonymous && this.#options.loopback && peer !== undefined && !isLoopback(peer)) {
      const message =
        "A gateway without authentication serves only its own machine, unless allowAnonymous is set.";
      throw new PartwayError("forbidden", message);
    }
  }

  /**
   * Whether the request's cookies may authenticate it. They may not if only `*` allows its origin, because
   * any site could then act as a user who is signed in to the app.
   */
  allowsCookies(request: IncomingMessage): boolean {
    return this.#cookieGuard?.(request) === undefined;
  }

  /** Checks the request's origin, then authenticates its caller. */
  async identify(request: IncomingMessage, token: string | undefined): Promise<Caller> {
    this.checkOrigin(request);
    return this.#options.authenticate({
      request: this.allowsCookies(request) ? request : withoutCookies(request),
      token,
    });
  }

  countHandshake(request: IncomingMessage): void {
    this.#handshakes.take(this.proxies.clientAddress(request));
  }

  countConnection(request: IncomingMessage): void {
    this.#connections.take(this.proxies.clientAddress(request));
  }

  /** Counts a new upload against the rate limit. Transports reach this through `UploadAdmission`. */
  countOpen(caller: Caller, request: IncomingMessage): void {
    this.#opens.take(this.#rateKey(caller, request));
  }

  /**
   * Like `countOpen`, but waits until the rate allows the upload. An owner's uploads wait in a queue, and only
   * the first one runs a timer. Rejects, without counting the upload, if `signal` has aborted.
   */
  countOpenWhenAllowed(caller: Caller, request: IncomingMessage, signal: AbortSignal): Promise<void> {
    const key = this.#rateKey(caller, request);
    return this.#openQueues.take(key, async () => {
      for (;;) {
        signal.throwIfAborted();
        try {
          return this.#opens.take(key);
        } catch (error) {
          if (!hasCode(error, "rate_limited")) throw error;
          await sleep(error.retryAfter ?? 0, signal);
        }
      }
    });
  }

  /** Counts a request that costs a store operation but starts no upload: a watch, or a tus HEAD or PATCH. */
  countRequest(caller: Caller, request: IncomingMessage): void {
    this.#requests.take(this.#rateKey(caller, request));
  }

  #rateKey(caller: Caller, request: IncomingMessage): string {
    return this.anonymous ? this.proxies.clientAddress(request) : caller.owner;
  }
}

/**
 * A view of the request without its cookies, leaving the original untouched. CORS keeps cookies off a foreign
 * page's HTTP requests, but not off its WebSockets.
 */
function withoutCookies(request: IncomingMessage): IncomingMessage {
  const { cookie: _, ...headers } = request.headers;
  return Object.create(request, { headers: { value: headers } });
}
