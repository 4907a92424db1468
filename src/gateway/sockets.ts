import type { Server as HttpServer } from "node:http";
import { PartwayError } from "../protocol/errors.ts";
import { siofuProtocols } from "../siofu/on-gateway.ts";
import { Broadcaster } from "../transports/socket/broadcaster.ts";
import { ConnectionHandler, toConnectError } from "../transports/socket/connection-handler.ts";
import { createSocketServer, type SocketServer } from "../transports/socket/server.ts";
import type { Node } from "./node.ts";

/** Serves the socket protocols, on the app's Socket.IO server or on one of the gateway's own. */
export function mountSockets(http: HttpServer, prefix: string, node: Node): { close(): Promise<void> } {
  const { settings, extensions, state } = node;
  const server = extensions.io
    ? { io: extensions.io, close: async () => {} }
    : createOwnServer(http, prefix, node);
  const namespace = server.io.of(settings.socketNamespace);
  const protocols = siofuProtocols(node, settings.siofuTopic, settings.siofuWrapData);
  const connections = new ConnectionHandler(namespace, node, protocols);
  if (!extensions.io) connections.guardConnections(node.settings.maxConnections);

  const broadcaster = new Broadcaster(namespace);
  node.updates.on("update", (session) => broadcaster.publish(session));
  state.onReconnect?.(() => connections.restartWatches());

  return {
    async close() {
      connections.close();
      broadcaster.flush();
      await server.close();
    },
  };
}

function createOwnServer(http: HttpServer, prefix: string, node: Node): SocketServer {
  const { socketPath, socketNamespace, socketParser, socketV2, maxMessageSize } = node.settings;
  const options = {
    path: prefix + socketPath,
    namespace: socketNamespace,
    parser: socketParser,
    allowV2: socketV2,
    maxMessageSize,
    adapter: node.state.adapter,
  };
  const server = createSocketServer(http, options, node);
  if (socketNamespace !== "/") {
    const elsewhere = new PartwayError(
      "not_found",
      `Uploads are in the namespace ${socketNamespace}. Connect to that.`,
    );
    // Socket.IO 2 clients pass through the main namespace on their way to any other.
    server.io.use((socket, next) => next(socket.conn.protocol < 4 ? undefined : toConnectError(elsewhere)));
  }
  return server;
}
