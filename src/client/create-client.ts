import type { Socket } from "socket.io-client";
import { PartwayError } from "../protocol/errors.ts";
import { Client, type ClientSettings } from "./client.ts";
import { ownSocketSource, type SocketOptions } from "./connection/own-sockets.ts";
import { appSocketSource } from "./connection/socket-source.ts";

export interface ClientOptions extends ClientSettings, SocketOptions {
  /** The gateway, with its path prefix if it has one. In a browser, the default is the page's origin. */
  url?: string | URL;
  /** A socket that the app already has. The client uses it, and leaves connecting and closing to the app. */
  socket?: Socket;
}

/** Creates a client for one gateway. The client does not connect until its first upload, watch or `connect()`. */
export function createClient(options: ClientOptions = {}): Client {
  const { socket, url = globalThis.location?.origin } = options;
  if (socket) return new Client(appSocketSource(socket), options, url ? gatewayUrl(url) : undefined);
  const gateway = gatewayUrl(url);
  return new Client(ownSocketSource(gateway, options), options, gateway);
}

/** Turns the app's URL into an absolute HTTP URL that ends in a slash, or throws `invalid_request`. */
export function gatewayUrl(url: string | URL): URL {
  try {
    const { protocol, host, pathname } = new URL(url, globalThis.location?.href);
    if (/^(http|ws)s?:$/.test(protocol)) {
      return new URL(`${protocol.replace("ws", "http")}//${host}${pathname.replace(/(^|[^/])\/*$/, "$1/")}`);
    }
  } catch {
    // Reported below, like any other URL that will not do.
  }
  throw new PartwayError(
    "invalid_request",
    `The gateway's URL must start with http:// or https://. Got: ${url}`,
  );
}
