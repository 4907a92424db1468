import type { Services } from "../services.ts";
import { answerRequests } from "./answer.ts";
import { LaneHandlers } from "./lane-handlers.ts";
import type { SocketAuth } from "./socket-auth.ts";
import { UploadHandlers } from "./upload-handlers.ts";
import { WatchHandlers } from "./watch-handlers.ts";

/** Routes each request of Partway's own ("native") Socket.IO protocol on one socket to its handler. */
export function serveNative(auth: SocketAuth, services: Services): { watchHandlers: WatchHandlers } {
  const uploadHandlers = new UploadHandlers(auth, services);
  const laneHandlers = new LaneHandlers(auth, services);
  const watchHandlers = new WatchHandlers(auth, services);
  answerRequests(
    auth.socket,
    {
      "partway:auth": async ({ token }) => {
        services.gate.countConnection(auth.socket.request);
        return { owner: (await auth.setToken(token)).owner };
      },
      "partway:open": async (request) => {
        const reply = await auth.owe(uploadHandlers.open(request));
        // A client whose files each fit one message also gains by further connections.
        const sendsBytes = reply.position !== undefined || request.data !== undefined;
        return sendsBytes && services.uploads.offersLanes ? { ...reply, lanes: true } : reply;
      },
      "partway:chunk": (request) => uploadHandlers.chunk(request),
      "partway:split": (request) => uploadHandlers.split(request),
      "partway:join": (request) => laneHandlers.join(request),
      "partway:range": (request) => laneHandlers.range(request),
      "partway:adopt": (request) => uploadHandlers.adopt(request),
      "partway:leave": (request) => laneHandlers.leave(request),
      "partway:finish": (request) => auth.owe(uploadHandlers.finish(request)),
      "partway:pause": (request) => uploadHandlers.pause(request),
      "partway:cancel": (request) => uploadHandlers.cancel(request),
      "partway:watch": async (request) => {
        services.gate.countRequest(await auth.caller(), auth.socket.request);
        return watchHandlers.watch(request);
      },
      "partway:unwatch": (request) => watchHandlers.unwatch(request),
    },
    services,
  );
  return { watchHandlers };
}
