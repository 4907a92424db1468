import { Wire, type Wrapping } from "../protocol/siofu/wire.ts";
import type { Services } from "../transports/services.ts";
import type { SocketProtocol } from "../transports/socket/connection-handler.ts";
import { toUpload } from "../uploads/index.ts";
import { baseNameOf, type FileHandler } from "./file-handler.ts";
import type { StartMessage } from "./messages.ts";
import { ORIGINAL_REQUESTS, OriginalConnection } from "./original/connection.ts";

/** A registered symbol, so that it still matches when a bundler has made two copies of this module. */
const SERVICES = Symbol.for("partway.services");
/**
 * Returns a hidden property to spread into a gateway object. It lets a SocketIOFileUpload store files through
 * the gateway without making the gateway's services public.
 */
export function attachServices(services: Services): object {
  return { [SERVICES]: services };
}

/** The services that `attachServices` put on a gateway. Throws if the object is no gateway. */
export function servicesOf(gateway: object): Services {
  const services = (gateway as { [SERVICES]?: Services })[SERVICES];
  if (services) return services;
  throw new TypeError("gateway must be what createGateway() resolves to, or Fastify's app.partway.");
}

/**
 * Lets a gateway's sockets take files from socketio-file-upload's original client. Plain and wrapped messages
 * have different event names, so both are served at once.
 */
export function siofuProtocols(
  services: Services,
  topicName: string,
  wrapping: true | Wrapping = true,
): SocketProtocol[] {
  return [false, wrapping].map((wrapData) => (auth) => {
    const { socket } = auth;
    const wire = new Wire(socket, { topicName, wrapData });
    let connection: OriginalConnection | undefined;
    wire.listen(ORIGINAL_REQUESTS, (request, message) => {
      // On an app's own server, leave the message to the app's SocketIOFileUpload if one is listening.
      if (socket.listenerCount(wire.eventOf(request)) > 1) return;
      if (!connection) {
        connection = new OriginalConnection(wire, {
          native: "gateway",
          connection: () => ({ auth, services }),
          createHandler: (start) => gatewayFileHandler(start, wire),
        });
        socket.once("disconnect", () => connection?.disconnected());
      }
      connection.handleMessage(request, message);
    });
  });
}

/** The handler of a file that goes straight to the gateway, with no app to ask or to notify. */
function gatewayFileHandler({ id, name, meta }: StartMessage, wire: Wire): FileHandler {
  const end = new AbortController();
  const endOnce = (notify?: () => void): void => {
    if (!end.signal.aborted) notify?.();
    end.abort();
  };
  return {
    ended: end.signal,
    admit: async () => ({ name, meta }),
    opened: ({ key }) => wire.send("ready", { id, name: baseNameOf(key) }),
    completed: (session) =>
      endOnce(() => wire.send("complete", { id, success: true, detail: { ...toUpload(session) } })),
    interrupted: () => endOnce(() => wire.send("complete", { id, success: false, detail: {} })),
    failed: ({ message }) => endOnce(() => wire.send("error", { id, message })),
    lost: () => endOnce(),
  };
}
