import { mayRead } from "../../uploads/index.ts";
import type { Services } from "../services.ts";
import { answerRequests, type RequestHandlers } from "./answer.ts";
import { LaneHandlers } from "./lane-handlers.ts";
import type { SocketAuth } from "./socket-auth.ts";
import { UploadHandlers } from "./upload-handlers.ts";
import { WatchHandlers } from "./watch-handlers.ts";

/** What answers one socket's requests about its uploads. */
export interface UploadConnection {
  auth: SocketAuth;
  services: Services;
  uploadHandlers: Pick<UploadHandlers, "open" | "chunk" | "finish" | "pause" | "cancel">;
}

/** The requests that every server of the native protocol answers. It may put off making the connection until one comes. */
export function uploadRequests(connection: () => UploadConnection): Partial<RequestHandlers> {
  return {
    "partway:auth": async ({ token }) => {
      const { auth, services } = connection();
      services.gate.countConnection(auth.socket.request);
      const caller = await auth.setToken(token);
      return { owner: caller.owner, ...(!mayRead(caller) && { read: false as const }) };
    },
    "partway:open": (request, letGo) => connection().uploadHandlers.open(request, { letGo }),
    "partway:chunk": (request) => connection().uploadHandlers.chunk(request),
    "partway:finish": (request) => connection().auth.owe(connection().uploadHandlers.finish(request)),
    "partway:pause": (request) => connection().uploadHandlers.pause(request),
    "partway:cancel": (request) => connection().uploadHandlers.cancel(request),
  };
}

/** Routes each request of Partway's own ("native") Socket.IO protocol on one socket to its handler. */
export function serveNative(auth: SocketAuth, services: Services): { watchHandlers: WatchHandlers } {
  const uploadHandlers = new UploadHandlers(auth, services);
  const connection = { auth, services, uploadHandlers };
  const laneHandlers = new LaneHandlers(auth, services);
  const watchHandlers = new WatchHandlers(auth, services);
  answerRequests(
    auth.socket,
    {
      ...uploadRequests(() => connection),
      "partway:open": async (request, letGo) => {
        const inline = request.data !== undefined;
        const reply = await auth.owe(uploadHandlers.open(request, { letGo }));
        // A client whose files each fit one message also gains by further connections.
        const sendsBytes = reply.position !== undefined || inline;
        return sendsBytes && services.uploads.offersLanes ? { ...reply, lanes: true } : reply;
      },
      "partway:split": (request) => uploadHandlers.split(request),
      "partway:join": (request) => laneHandlers.join(request),
      "partway:range": (request) => laneHandlers.range(request),
      "partway:adopt": (request) => uploadHandlers.adopt(request),
      "partway:leave": (request) => laneHandlers.leave(request),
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
