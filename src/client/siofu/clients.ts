import type { Socket } from "socket.io-client";
import { waitFor } from "../../base/waiting.ts";
import { channel, HELLO } from "../../protocol/siofu/channel.ts";
import { Client } from "../client.ts";
import { appSocketSource, type SocketSource } from "../connection/socket-source.ts";

const HELLO_INTERVAL = 500;

/**
 * Creates a Partway client on the page's socket. Its events go under `topic` to an app's uploader, and
 * without a topic to a gateway.
 */
export function clientOn(socket: Socket, topic?: string): { client: Client; detach(): void } {
  const view = channel(socket, topic);
  const appSockets = appSocketSource(socket);
  const sockets: SocketSource = {
    ...appSockets,
    async open(...args) {
      do await appSockets.open(...args);
      while (topic && !(await serverIsListening(view, args[0])));
      return view;
    },
  };
  // The uploader has its own queue, and a page that reloads starts its files anew, as it always has.
  return { client: new Client(sockets, { memory: false, concurrency: Infinity }), detach: view.detach };
}

/**
 * Asks until the server's uploader answers, and resolves to false on a disconnect. An app may call `listen`
 * some time after a reconnect, and an earlier open request would be lost.
 */
function serverIsListening(socket: Socket, signal: AbortSignal): Promise<boolean> {
  return waitFor<boolean>(signal, (resolve) => {
    const ask = (): unknown => (socket.connected ? socket.emit(HELLO, () => resolve(true)) : resolve(false));
    const timer = setInterval(ask, HELLO_INTERVAL);
    ask();
    return () => clearInterval(timer);
  });
}
