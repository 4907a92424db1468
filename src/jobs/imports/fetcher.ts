import { isIP } from "node:net";
import type { Readable } from "node:stream";
import { SECOND } from "../../base/durations.ts";
import { splitLogin } from "../../base/url-login.ts";
import { hasCode } from "../../protocol/errors.ts";
import { faultOf, importFailed, SourceFault } from "./failures.ts";
import { type AddressGuard, hostOf } from "./guard.ts";
import type { Network } from "./network.ts";

const MAX_REDIRECTS = 5;
const REDIRECTS = [301, 302, 303, 307, 308];

/**
 * How long a source may send nothing. It is shorter than an upload's idle timeout, so that the error blames
 * the source.
 */
const SILENCE_LIMIT = 30 * SECOND;

/** The response of the server that a file is imported from. */
export interface SourceResponse {
  status: number;
  header(name: string): string | undefined;
  /** Destroying it closes the connection. */
  body: Readable;
}

/** Sends an import's GET requests, each on a new connection and only to addresses that the guard allows. */
export class Fetcher {
  readonly #guard: AddressGuard;
  readonly #network: Network;
  readonly #silenceLimit: number;

  constructor(guard: AddressGuard, network: Network, silenceLimit = SILENCE_LIMIT) {
    this.#guard = guard;
    this.#network = network;
    this.#silenceLimit = silenceLimit;
  }

  /** Follows redirects. Rejects with a SourceFault or with `import_failed`; `signal` also ends the body. */
  async get(source: string, headers: Record<string, string>, signal: AbortSignal): Promise<SourceResponse> {
    const exchange = new AbortController();
    const stop = (): void => exchange.abort(signal.reason);
    if (signal.aborted) stop();
    signal.addEventListener("abort", stop);
    const late = new SourceFault("the source did not answer in time");
    const timer = setTimeout(() => exchange.abort(late), this.#silenceLimit);
    let redirects = 0;
    try {
      for (let url = this.#guard.checkUrl(source); ; ) {
        const answer = await this.#request(url, headers, exchange.signal);
        const location = REDIRECTS.includes(answer.status) && answer.header("location");
        if (!location) return answer;
        answer.body.destroy();
        if (++redirects > MAX_REDIRECTS) {
          throw importFailed(`The source redirected more than ${MAX_REDIRECTS} times. Use the final URL.`);
        }
        // Only a relative location inherits the login, so it never reaches another host.
        url = this.#guard.checkUrl(Buffer.from(location, "latin1").toString(), url);
      }
    } catch (error) {
      if (!hasCode(error, "forbidden", "invalid_request")) throw faultOf(exchange.signal.reason ?? error);
      throw importFailed(`${redirects > 0 ? "The source's redirect was refused. " : ""}${error.message}`);
    } finally {
      clearTimeout(timer);
    }
  }

  /** A name that does not exist has no addresses, so the guard refuses it as it refuses a private one. */
  #resolve(host: string): Promise<string[]> {
    return this.#network.resolve(host).catch((error: NodeJS.ErrnoException) => {
      if (error.code === "ENOTFOUND" || error.code === "ENODATA") return [];
      throw error;
    });
  }

  async #request(url: URL, headers: Record<string, string>, signal: AbortSignal): Promise<SourceResponse> {
    // Loaded on first use, to keep it out of the gateway's start-up time.
    const { Client } = await import("undici");
    const host = hostOf(url);
    const secure = url.protocol === "https:";
    const addresses = this.#guard.choose(host, isIP(host) ? [host] : await this.#resolve(host));
    const target = { host, addresses, port: Number(url.port) || (secure ? 443 : 80), secure };
    const client = new Client(url.origin, {
      bodyTimeout: this.#silenceLimit,
      connect: (_options, done) =>
        void this.#network.dial(target, signal).then(
          (socket) => done(null, socket),
          (error) => done(error, null),
        ),
    });
    const hangUp = (): Promise<void> => client.destroy();
    try {
      const answer = await client.request({
        method: "GET",
        path: url.pathname + url.search,
        headers: { "user-agent": "Partway", accept: "*/*", ...splitLogin(url).headers, ...headers },
        signal,
      });
      return {
        status: answer.statusCode,
        header: (name) => [answer.headers[name]].flat()[0],
        // An error before the body is read must wait for its reader, not end the process.
        body: answer.body.on("error", () => {}).on("close", () => void hangUp()),
      };
    } catch (error) {
      await hangUp();
      throw error;
    }
  }
}
