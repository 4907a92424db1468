import type { IncomingMessage, ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import Fastify from "fastify";
import { pino } from "pino";
import { SECOND } from "../base/durations.ts";
import { PartwayError } from "../protocol/errors.ts";
import { limitIdleConnections, MAX_HEADER_SIZE, refuseUnreadable } from "../transports/http/server-limits.ts";
import { sendError, sendProblem } from "../transports/problem.ts";
import { mountOnServer } from "./http.ts";
import type { GatewayEvents } from "./mount.ts";
import type { Node } from "./node.ts";
import { type Extensions, type GatewayOptions, readOptions } from "./options.ts";
import type { Settings } from "./settings/table.ts";

/**
 * How long responses under way, such as downloads, may go on at shutdown once the uploads have been saved.
 */
const RESPONSE_GRACE_PERIOD = 2 * SECOND;

export interface Gateway extends GatewayEvents {
  /** Listens on the host and port of its settings, and resolves to its URL. */
  listen(): Promise<string>;
  /** Answers one HTTP request, for an app with a server of its own. Sockets then need the `io` option. */
  handle(request: IncomingMessage, response: ServerResponse): void;
  /**
   * Saves the bytes of open uploads, sends their clients to other nodes, and closes the server and the
   * stores.
   */
  close(): Promise<void>;
}

/** Makes a gateway from its options alone: it reads no PARTWAY_* variable, and shares nothing with another. */
export async function createGateway(options: GatewayOptions = {}): Promise<Gateway> {
  const { settings, extensions } = readOptions(options);
  return (await openGateway(settings, extensions)).gateway;
}

/** Opens a gateway on a Fastify server of its own, from settings that are already validated. */
export async function openGateway(
  settings: Settings,
  extensions: Extensions,
): Promise<{ gateway: Gateway; node: Node }> {
  const log = extensions.logger ?? pino({ level: settings.logLevel });
  const app = Fastify({
    // During shutdown, each transport sends clients to other nodes in its own way.
    return503OnClosing: false,
    // Saving open uploads may take the whole drain timeout, and Fastify would cut the preClose hook short.
    pluginTimeout: 0,
    keepAliveTimeout: settings.keepAliveTimeout,
    frameworkErrors: (error, _request, reply) => void sendError(reply, error, log),
    clientErrorHandler: refuseUnreadable,
    http: { maxHeaderSize: MAX_HEADER_SIZE },
    // Joining a base URL and a path often leaves a slash too many.
    routerOptions: { ignoreTrailingSlash: true, ignoreDuplicateSlashes: true },
  });
  const { node, events } = await mountOnServer(app, {
    settings,
    extensions,
    log,
    embedded: extensions.io !== undefined,
  });
  // A hook answers, because Fastify would parse the body, and might refuse it, before a not-found handler ran.
  app.addHook("onRequest", (request, reply, next) => {
    if (request.is404) sendProblem(reply, new PartwayError("not_found", "There is no such route."));
    else next();
  });
  limitIdleConnections(app.server);
  app.addHook("preClose", async () => {
    setTimeout(() => app.server.closeAllConnections(), RESPONSE_GRACE_PERIOD).unref();
  });
  await app.ready();

  const gateway: Gateway = {
    ...events,
    async listen() {
      await app.listen({ host: settings.host, port: settings.port });
      const { port } = app.server.address() as AddressInfo;
      return `http://${settings.host.includes(":") ? `[${settings.host}]` : settings.host}:${port}${settings.prefix}`;
    },
    handle: (request, response) => app.routing(request, response),
    close: () => app.close(),
  };
  return { gateway, node };
}
