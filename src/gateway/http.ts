import type { Server } from "node:net";
import type { FastifyInstance } from "fastify";
import { continueWhenRead } from "../transports/http/interim-responses.ts";
import { adjustRequestHeads, type RequestHead } from "../transports/http/request-heads.ts";
import { originForm, pathOf, RouteTable } from "../transports/http/route-table.ts";
import { refuseMethod } from "../transports/problem.ts";
import { mount } from "./mount.ts";
import type { NodeOptions } from "./node.ts";

/**
 * Mounts the gateway, and has the server take requests in the forms that HTTP allows and that libraries and
 * proxies really send. Requests for an app's own routes are treated as they would be without the gateway.
 */
export async function mountOnServer(app: FastifyInstance, options: NodeOptions): ReturnType<typeof mount> {
  const { server } = app;
  const { settings, extensions } = options;
  const routes = new RouteTable();
  let mounting = true;
  app.addHook("onRoute", (route) => void (mounting && routes.add(route)));
  const listenersBefore = server.listenerCount("upgrade");
  const mounted = await mount(app, options);
  mounting = false;
  const ownListeners = server.listenerCount("upgrade") - listenersBefore;
  const isRoute = ({ url }: { url?: string }): boolean => routes.methodsAt(url).length > 0;
  const socketPath = extensions.io ? undefined : app.prefix + settings.prefix + settings.socketPath;

  // Clients offer upgrades that they can do without: Java's HttpClient and curl offer h2c, and Apache's
  // HttpClient offers TLS. An offer stands only if Socket.IO or the app may want it.
  function adjust(request: RequestHead, appTakesUpgrades: boolean): void {
    const forSocketIo = socketPath !== undefined && restoreSocketPath(request, socketPath);
    if (!request.upgrade || request.method === "CONNECT") return;
    const webSocket = /\bwebsocket\b/i.test(request.headers.upgrade ?? "");
    if (forSocketIo) request.upgrade = webSocket && !request.url?.includes("transport=polling");
    else request.upgrade = appTakesUpgrades && (webSocket || !isRoute(request));
  }
  const appListens = (): boolean => options.embedded && server.listenerCount("upgrade") > ownListeners;
  adjustRequestHeads(server, (request) => adjust(request, appListens()));
  // An app that passes requests to `gateway.handle` receives them on the server of its Socket.IO.
  const appServer: Server | undefined = extensions.io?.httpServer;
  if (appServer && appServer !== server) {
    const stop = adjustRequestHeads(appServer, (request) => adjust(request, true));
    app.addHook("onClose", async () => stop());
  }

  continueWhenRead(server, isRoute);
  refuseWrongMethods(app, routes);
  return mounted;
}

/**
 * Whether a request is for Socket.IO. If so, its URL is put in the one form that Socket.IO recognises, since
 * a proxy may have added the host or removed the last slash.
 */
function restoreSocketPath(request: RequestHead, socketPath: string): boolean {
  const target = originForm(request.url ?? "");
  const path = pathOf(target);
  const isBarePath = path === socketPath && target.includes("EIO=");
  if (!isBarePath && !path.startsWith(`${socketPath}/`)) return false;
  request.url = isBarePath ? `${path}/${target.slice(path.length)}` : target;
  return true;
}

/** Answers 405 in place of 404. It is a hook, because routes for the other methods could clash with an app's. */
function refuseWrongMethods(app: FastifyInstance, routes: RouteTable): void {
  app.addHook("onRequest", (request, reply, next) => {
    const methods = request.is404 ? routes.methodsAt(request.url) : [];
    if (methods.length === 0 || methods.includes(request.method)) return next();
    refuseMethod(reply, methods);
  });
}
