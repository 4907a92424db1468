import type { FastifyInstance } from "fastify";
import { attachServices } from "../siofu/on-gateway.ts";
import { publicError } from "../uploads/index.ts";
import type { DeletionListener, GatewayEvent, GatewayListener } from "./events.ts";
import { healthRoutes } from "./health.ts";
import { Node, type NodeOptions } from "./node.ts";
import { OwnUrl } from "./own-url.ts";
import { mountRoutes } from "./routes.ts";
import { mountSockets } from "./sockets.ts";

/** Lets an app listen for what happens to uploads. */
export interface GatewayEvents {
  on(event: "deleted", listener: DeletionListener): void;
  on(event: GatewayEvent, listener: GatewayListener): void;
  off(event: GatewayEvent, listener: GatewayListener): void;
}

/** Opens a node and adds its routes and sockets to a Fastify app. The node shuts down when the app closes. */
export async function mount(
  app: FastifyInstance,
  options: NodeOptions,
): Promise<{ node: Node; events: GatewayEvents }> {
  const ownUrl = new OwnUrl(app, options);
  const node = await Node.open({ ...options, ownUrl: ownUrl.get });
  const { settings, uploads, files, state, log } = node;
  const { prefix } = settings;
  // If this fails, the next sweep reads the clock again.
  await uploads.clock.sync().catch((error) => publicError(error, log));
  const sockets = mountSockets(app.server, app.prefix + prefix, node);
  // Received bytes are saved before clients are disconnected, so the node that a client moves to has nothing
  // to wait for.
  app.addHook("preClose", async () => {
    await node.drain();
    await sockets.close();
  });
  app.addHook("onClose", () => node.close());
  app.addHook("onReady", async () => node.start());

  const health = healthRoutes({
    draining: () => uploads.draining,
    dependencies: { sessions: state, files },
    log,
  });
  // On the gateway's own server the probes also answer at the root, so an orchestrator need not know the
  // prefix.
  for (const each of new Set(options.embedded ? [prefix] : [prefix, ""])) {
    await app.register(async (scope) => health(scope), { prefix: each });
  }
  await app.register((scope) => mountRoutes(ownUrl.watch(scope), node), { prefix });

  const events: GatewayEvents = {
    ...attachServices(node),
    on: (event: GatewayEvent, listener: GatewayListener) => node.listeners.add(event, listener),
    off: (event, listener) => node.listeners.remove(event, listener),
  };
  return { node, events };
}
