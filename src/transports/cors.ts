import type { FastifyInstance } from "fastify";
import type { Gate } from "./gate.ts";

export interface CorsRules {
  methods: readonly string[];
  /** Response headers that pages may read. */
  exposed: readonly string[];
}

/**
 * Refuses foreign origins in this scope and lets pages of the others in. The caller adds the OPTIONS
 * routes: @fastify/cors would claim that method for a whole app, and an embedding app may have done so.
 */
export function allowOrigins(app: FastifyInstance, gate: Gate, { methods, exposed }: CorsRules): void {
  app.addHook("onRequest", async (request, reply) => {
    const { origin, "access-control-request-headers": wanted = "" } = request.headers;
    reply.header("vary", "origin");
    gate.checkOrigin(request.raw);
    if (origin === undefined) return;
    reply.headers({
      "access-control-allow-origin": origin,
      "access-control-expose-headers": exposed.join(", "),
      ...(gate.allowsCookies(request.raw) && { "access-control-allow-credentials": "true" }),
      ...(request.method === "OPTIONS" && {
        "access-control-allow-methods": methods.join(", "),
        "access-control-allow-headers": wanted,
        "access-control-max-age": "7200",
      }),
    });
  });
}
