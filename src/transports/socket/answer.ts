import type { Socket } from "socket.io";
import type { z } from "zod";
import { PartwayError } from "../../protocol/errors.ts";
import type { Requests } from "../../protocol/messages.ts";
import type { Free } from "../../uploads/index.ts";
import { publicError, uploadField } from "../../uploads/index.ts";
import { parseInput } from "../parse.ts";
import type { Services } from "../services.ts";
import { type ParsedRequest, SCHEMAS } from "./schemas.ts";

/** The most unanswered requests on one connection. Socket.IO itself has no inbound backpressure. */
const MAX_PENDING = 1024;

type Name = keyof Requests;

/** A handler calls `letGo` if it has stored the message's bytes, and will wait long before it replies. */
export type RequestHandlers = {
  [N in Name]: (
    request: ParsedRequest<N>,
    letGo: Free,
  ) => Requests[N]["reply"] | Promise<Requests[N]["reply"]>;
};

/**
 * Listens for the native protocol's requests on a socket. Each request is validated, passed to its handler,
 * and acknowledged with the result or error. Handlers start in the order of their messages. No error escapes,
 * because in Socket.IO that would end the process.
 */
export function answerRequests(
  socket: Socket,
  handlers: Partial<RequestHandlers>,
  { uploads, log }: Services,
): void {
  let pending = 0;

  async function reply<N extends Name>(name: N, input: unknown): Promise<object> {
    let free: Free | undefined;
    const letGo = (): void => {
      free?.();
      Object.assign(input as object, { data: undefined });
    };
    try {
      if (++pending > MAX_PENDING) {
        throw new PartwayError("busy", "Too many requests are waiting on this connection.", {
          retryAfter: 1000,
        });
      }
      // Count the message against the node's limit on waiting messages. A chunk is exempt, since its upload's
      // window has already reserved memory for it.
      if (name !== "partway:chunk") free = uploads.enterBacklog(input);
      const request = parseInput(
        SCHEMAS[name] as z.ZodType as z.ZodType<ParsedRequest<N>>,
        input,
        `${name} message`,
      );
      const result = (handlers as RequestHandlers)[name](request, letGo);
      // A chunk's handler is synchronous. Awaiting it would keep it pending for the rest of the tick.
      return { ok: true, ...(result instanceof Promise ? await result : result) };
    } catch (error) {
      const fields = { event: name, ...uploadField((input as { id?: unknown } | null)?.id) };
      return { ok: false, error: publicError(error, log, fields).toJSON() };
    } finally {
      pending--;
      free?.();
    }
  }

  for (const name of Object.keys(handlers) as Name[]) {
    socket.on(name, (...args: unknown[]) => {
      const ack = args.at(-1);
      reply(name, args[0])
        .then((result) => typeof ack === "function" && ack(result))
        .catch((error) => publicError(error, log, { event: name }));
    });
  }
}
