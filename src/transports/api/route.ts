import type { FastifyInstance, FastifyReply, FastifyRequest } from "fastify";
import { z } from "zod";
import { bearerToken } from "../../access/authenticate.ts";
import type { Caller } from "../../uploads/index.ts";
import type { Gate } from "../gate.ts";
import { parseInput } from "../parse.ts";
import { checkQueryNames } from "./input.ts";
import { openApiSchema, type RouteSchemas } from "./openapi.ts";

/** What a route's handler is given: the authenticated caller and the validated parts of the request. */
export interface ApiCall<Params, Query, Body, Who> {
  caller: Who;
  params: Params;
  query: Query;
  body: Body;
  request: FastifyRequest;
  reply: FastifyReply;
}

/** One route of the HTTP API, with the schemas of its input and its responses. */
export interface ApiRoute<Params, Query, Body, Who> extends RouteSchemas<Params, Query, Body> {
  method: "GET" | "POST" | "DELETE";
  url: string;
  operationId: string;
  summary: string;
  /** Finds the caller of a request that carries something in place of a token. */
  identify?(request: FastifyRequest): Promise<Who> | undefined;
  handle(call: ApiCall<Params, Query, Body, Who>): Promise<unknown>;
}

export type AddRoute = <Params, Query, Body, Who = Caller>(route: ApiRoute<Params, Query, Body, Who>) => void;

/**
 * Returns a function that adds authenticated routes to `app`. A route's schemas both validate its requests
 * and describe it in OpenAPI.
 */
export function routesOn(app: FastifyInstance, gate: Gate): AddRoute {
  const callers = new WeakMap<FastifyRequest, unknown>();
  return <Params, Query, Body, Who>(route: ApiRoute<Params, Query, Body, Who>) => {
    const { method, url, operationId, summary } = route;
    const queryNames = route.query instanceof z.ZodObject ? Object.keys(route.query.shape) : [];
    app.route({
      method,
      url,
      bodyLimit: 64 * 1024,
      schema: { operationId, summary, ...openApiSchema(route) },
      // Fastify's validation and serializing are switched off: zod validates in the handler.
      validatorCompiler: () => () => true,
      serializerCompiler: () => (value) => JSON.stringify(value),
      // Authenticates before the body is read, so that an unknown caller's body is never parsed.
      async onRequest(request, reply) {
        reply.header("cache-control", "no-store");
        const caller = route.identify?.(request) ?? gate.identify(request.raw, bearerToken(request.raw));
        callers.set(request, await caller);
      },
      handler(request, reply) {
        checkQueryNames(request.query as object, queryNames);
        return route.handle({
          caller: callers.get(request) as Who,
          params: parseIfAny(route.params, request.params, "path"),
          query: parseIfAny(route.query, request.query, "query"),
          body: parseIfAny(route.body, request.body, "body"),
          request,
          reply,
        });
      },
    });
  };
}

function parseIfAny<T>(schema: z.ZodType<T> | undefined, input: unknown, what: string): T {
  return schema ? parseInput(schema, input, what) : (undefined as T);
}
