import type { IncomingMessage } from "node:http";
import ipaddr from "ipaddr.js";
import proxyAddr from "proxy-addr";

/** Room for a scheme, DNS's longest name and a port. The URL parser takes quadratic time on an international name. */
export const MAX_ORIGIN_LENGTH = 320;

/**
 * The proxies whose `X-Forwarded-*` headers count: how many stand in front of the gateway, or a list of
 * addresses, CIDR ranges and the names `loopback`, `linklocal` and `uniquelocal`.
 */
export type TrustProxy = number | readonly string[];

/** Recovers the client's address, host, scheme and path prefix from the headers of trusted proxies. */
export class Proxies {
  readonly #trusts: (address: string, hop: number) => boolean;

  /** Throws a TypeError that names an entry which is no address, range or known name. */
  constructor(trustProxy: TrustProxy = []) {
    if (typeof trustProxy === "number") {
      this.#trusts = (_address, hop) => hop < trustProxy;
    } else {
      const listed = proxyAddr.compile([...trustProxy]);
      this.#trusts = (address, hop) => listed(withoutPort(address), hop);
    }
  }

  /** The client's IPv4 address, or its IPv6 /64 network, since one client usually controls a whole /64. */
  clientAddress(request: IncomingMessage): string {
    const address = withoutPort(proxyAddr(request, this.#trusts));
    if (!ipaddr.isValid(address)) return "unknown";
    const ip = ipaddr.process(address);
    if (ip instanceof ipaddr.IPv4) return ip.toString();
    return `${new ipaddr.IPv6([...ip.parts.slice(0, 4), 0, 0, 0, 0])}/64`;
  }

  /** The host and port that the client asked for. */
  publicHost(request: IncomingMessage): string {
    const host = this.#forwarded(request, "x-forwarded-host") ?? request.headers.host ?? "";
    const port = this.#forwarded(request, "x-forwarded-port") ?? "";
    // Proxies name the port that they listen on, which a further hop may have mapped. So a port that the client
    // wrote wins, and 80 and 443 are left to the scheme.
    const addsPort = !/:\d+$/.test(host) && /^(?!80$|443$)[1-9]\d{0,4}$/.test(port) && Number(port) < 2 ** 16;
    return addsPort ? `${host}:${port}` : host;
  }

  /** Such as `https://uploads.example.com`; undefined if the request names no valid host. */
  publicOrigin(request: IncomingMessage): string | undefined {
    const scheme = this.#forwarded(request, "x-forwarded-proto")?.toLowerCase();
    const secure = scheme ? scheme === "https" || scheme === "wss" : "encrypted" in request.socket;
    return urlOfHost(secure ? "https:" : "http:", this.publicHost(request))?.origin;
  }

  /** The start of the path that a proxy took off, such as `/uploads`. */
  strippedPrefix(request: IncomingMessage): string {
    const prefix = this.#forwarded(request, "x-forwarded-prefix")?.replace(/\/$/, "") ?? "";
    return /^(\/[\w.~%-]+)+$/.test(prefix) ? prefix : "";
  }

  #forwarded(request: IncomingMessage, header: string): string | undefined {
    if (!this.#trusts(request.socket.remoteAddress ?? "", 0)) return undefined;
    return request.headers[header]?.toString().split(",")[0]?.trim() || undefined;
  }
}

/** Parses a host with an optional port. Anything more, such as a path or a login, gives undefined. */
export function urlOfHost(protocol: string, host: string): URL | undefined {
  const url = `${protocol}//${host}`;
  return url.length <= MAX_ORIGIN_LENGTH && /^[\w.:[\]-]+$/.test(host) && URL.canParse(url)
    ? new URL(url)
    : undefined;
}

/** Whether a host name or address can only mean this machine. */
export function isLoopback(host: string): boolean {
  const name = host.toLowerCase().replace(/^\[(.*)\]$/, "$1");
  if (ipaddr.isValid(name)) return ipaddr.process(name).range() === "loopback";
  return name === "localhost" || name.endsWith(".localhost");
}

/** Headers in which proxies, CDNs and tunnels list their client's address. */
const CLIENT_HEADER = /^(x-(original-)?forwarded-for|(.*-)?(real|client|connecting)-ip)$/;
/** Headers that only a proxy adds. */
const PROXY_HEADER = /^(forwarded|via|cdn-loop|x-forwarded-.*|cf-.*|tailscale-.*)$/;

/**
 * Whether a request came through a proxy that does not vouch for its client being on this machine. Any sender of
 * the headers is believed, since a client that forges them only loses the rights of a local caller.
 */
export function isForwardedFromElsewhere({ headers, httpVersion }: IncomingMessage): boolean {
  const names = Object.keys(headers);
  const clients = names
    .filter((name) => CLIENT_HEADER.test(name))
    .flatMap((name) => `${headers[name]}`.split(","));
  const inForwarded = headers.forwarded
    ?.split(/[,;]/)
    .flatMap((pair) => /^ *for="?([^"]*)/i.exec(pair)?.[1] ?? []);
  const hops = [...clients, ...(inForwarded ?? [])];
  if (hops.length > 0) return hops.some((hop) => !isLoopback(withoutPort(hop.trim())));
  // With nothing but `proxy_pass`, nginx adds no header, but it speaks HTTP/1.0.
  return httpVersion === "1.0" || names.some((name) => PROXY_HEADER.test(name));
}

/**
 * Removes the client's port, which some load balancers add. With the port, every connection would count as a
 * new client.
 */
function withoutPort(address = ""): string {
  return address.replace(/^([\d.]+):\d+$|^\[(.+)\](?::\d+)?$/, "$1$2");
}
