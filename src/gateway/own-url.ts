import type { AddressInfo, Server } from "node:net";
import { TLSSocket, Server as TlsServer } from "node:tls";
import type { FastifyInstance } from "fastify";
import { hasFinishHook } from "./finish-checks.ts";
import type { NodeOptions } from "./node.ts";

const WILDCARDS = ["0.0.0.0", "::"];

type Options = Pick<NodeOptions, "settings" | "extensions">;

/** The URL of the gateway's routes, for the finish hook's link: `publicUrl`, or else where the node listens. */
export class OwnUrl {
  readonly #app: FastifyInstance;
  readonly #options: Options;
  #lastAskedAt?: string;

  constructor(app: FastifyInstance, options: Options) {
    this.#app = app;
    this.#options = options;
  }

  readonly get = (): string => {
    const { settings, extensions } = this.#options;
    if (settings.publicUrl) return settings.publicUrl;
    const origin =
      listeningAt(this.#app.server) ?? listeningAt(extensions.io?.httpServer) ?? this.#lastAskedAt;
    if (origin) return origin + this.#app.prefix + settings.prefix;
    throw new Error("The finish hook's link needs the gateway's URL. Set publicUrl (PARTWAY_PUBLIC_URL).");
  };

  /** Notes where requests arrive, since an app that calls `gateway.handle` does not show us its server. */
  watch(scope: FastifyInstance): FastifyInstance {
    if (!hasFinishHook(this.#options)) return scope;
    return scope.addHook("onRequest", async ({ raw: { socket } }) => {
      const where = { address: socket.localAddress, port: socket.localPort };
      this.#lastAskedAt = originOf(where, socket instanceof TLSSocket) ?? this.#lastAskedAt;
    });
  }
}

function listeningAt(server: Server | undefined): string | undefined {
  const where = server?.address();
  return where && typeof where === "object" ? originOf(where, server instanceof TlsServer) : undefined;
}

function originOf({ address, port }: Partial<AddressInfo>, secure: boolean): string | undefined {
  if (!address) return undefined;
  const host = WILDCARDS.includes(address) ? "127.0.0.1" : address.replace(/^::ffff:/, "");
  return `${secure ? "https" : "http"}://${host.includes(":") ? `[${host}]` : host}:${port}`;
}
