import type { IncomingMessage } from "node:http";
import { PartwayError } from "../protocol/errors.ts";
import { isLoopback, MAX_ORIGIN_LENGTH, Proxies, type TrustProxy, urlOfHost } from "./address.ts";

export interface OriginOptions {
  /** Origins allowed beside the gateway's own: `https://app.example.com`, `https://*.example.com` or `*`. */
  allowedOrigins?: readonly string[];
  /** Whether the gateway serves callers without authenticating them. */
  anonymous: boolean;
  /** Whether the gateway listens on a loopback address only. */
  loopback: boolean;
  trustProxy?: TrustProxy;
}

/** Returns the error to refuse an HTTP request or a WebSocket handshake with, or undefined to allow it. */
export type OriginGuard = (request: IncomingMessage) => PartwayError | undefined;

/** Makes the check that keeps other sites' pages from using the gateway through a visitor's browser. */
export function createOriginGuard(options: OriginOptions): OriginGuard {
  const { allowedOrigins = [], anonymous, loopback, trustProxy } = options;
  const proxies = new Proxies(trustProxy);
  const anyOrigin = allowedOrigins.includes("*");
  const patterns = allowedOrigins.filter((entry) => entry !== "*").map(parseAllowedOrigin);

  function isKnownHost(host: string): boolean {
    const name = urlOfHost("http:", host)?.hostname ?? "";
    return isLoopback(name) || patterns.some((pattern) => coversHost(pattern, name));
  }

  function isAllowed(origin: string, request: IncomingMessage): boolean {
    if (origin.length > MAX_ORIGIN_LENGTH || !URL.canParse(origin)) return false;
    const url = new URL(origin);
    // The scheme is left out of "own origin": a proxy may have ended TLS without saying so.
    if (urlOfHost(url.protocol, proxies.publicHost(request))?.host === url.host) return true;
    return patterns.some(
      (pattern) =>
        pattern.protocol === url.protocol && pattern.port === url.port && coversHost(pattern, url.hostname),
    );
  }

  return (request) => {
    const { host = "", origin = isJsonp(request) ? "null" : undefined } = request.headers;
    // DNS rebinding: any site can point its own name at 127.0.0.1 and so share the gateway's origin. Only the
    // Host header gives that away.
    if (anonymous && loopback && !(isKnownHost(host) && isKnownHost(proxies.publicHost(request)))) {
      return new PartwayError(
        "forbidden",
        "A gateway without tokens answers only to localhost. To reach it by another name, its operator must add that name to the allowed origins.",
      );
    }
    if (origin === undefined || anyOrigin || isAllowed(origin, request)) return undefined;
    return new PartwayError(
      "forbidden",
      `Pages from ${JSON.stringify(origin.slice(0, 200))} may not use this gateway. Its operator can add that origin to the allowed origins.`,
    );
  };
}

/** Reads one entry, other than `*`, of the allowed origins. Throws if it could never match. */
export function parseAllowedOrigin(entry: string): URL {
  if (!/^[a-z][a-z\d+.-]*:\/\/(\*\.)?[^\s/*?#@]+\/?$/i.test(entry) || !URL.canParse(entry)) {
    throw new TypeError(
      `${JSON.stringify(entry)} is not an origin. Write it like https://app.example.com or https://*.example.com, with no path.`,
    );
  }
  return new URL(entry);
}

/**
 * Whether this is a Socket.IO JSONP poll, which any site can make with a `<script>` tag and no Origin header.
 */
function isJsonp({ url = "" }: IncomingMessage): boolean {
  const query = new URLSearchParams(url.slice(url.indexOf("?") + 1));
  return query.has("transport") && query.has("j");
}

function coversHost(pattern: URL, name: string): boolean {
  return pattern.hostname.startsWith("*.")
    ? name.endsWith(pattern.hostname.slice(1))
    : name === pattern.hostname;
}
