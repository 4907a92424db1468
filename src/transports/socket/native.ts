import type { Services } from "../services.ts";
import { answer } from "./answer.ts";
import { Sending } from "./sending.ts";
import type { Visitor } from "./visitor.ts";
import { Watching } from "./watching.ts";

/** Speaks the native protocol on one socket. */
export function serveNative(visitor: Visitor, services: Services): { watching: Watching } {
  const sending = new Sending(visitor, services);
  const watching = new Watching(visitor, services);
  answer(
    visitor.socket,
    {
      "partway:auth": async ({ token }) => {
        services.gate.countConnection(visitor.socket.request);
        return { owner: (await visitor.setToken(token)).owner };
      },
      "partway:open": (request) => sending.open(request),
      "partway:chunk": (request) => sending.chunk(request),
      "partway:finish": (request) => sending.finish(request),
      "partway:pause": (request) => sending.pause(request),
      "partway:cancel": (request) => sending.cancel(request),
      "partway:watch": (request) => watching.watch(request),
      "partway:unwatch": (request) => watching.unwatch(request),
    },
    services,
  );
  return { watching };
}
