import swagger from "@fastify/swagger";
import type { FastifyInstance } from "fastify";
import { z } from "zod";
import { problemSchema } from "./schemas.ts";

/** The schemas of what a route takes and answers. */
export interface RouteSchemas<Params = unknown, Query = unknown, Body = unknown> {
  params?: z.ZodType<Params>;
  query?: z.ZodType<Query>;
  body?: z.ZodType<Body>;
  /** By status: the JSON that it carries, or a description of an answer that is not JSON. */
  responses: Record<number, z.ZodType | string>;
}

/** Serves a description of the routes that are added to `app` after this. */
export async function serveOpenApi(app: FastifyInstance): Promise<void> {
  await app.register(swagger, {
    decorator: "partwayOpenApi",
    transform: ({ schema, url }) => ({
      // A link carries its token in the query, and needs no Authorization header.
      schema: schema?.operationId === "getFile" ? { ...schema, security: [] } : schema,
      url: url.replace(/\/files\/\*$/, "/files/:key"),
    }),
    openapi: {
      openapi: "3.1.0",
      info: { title: "Partway", version: "1" },
      components: { securitySchemes: { token: { type: "http", scheme: "bearer", bearerFormat: "JWT" } } },
      security: [{ token: [] }],
    },
  });
  const describe = app.getDecorator<() => object>("partwayOpenApi");
  app.get("/v1/openapi.json", { schema: { hide: true } }, async () => describe());
}

/** A route's schemas in the form that Fastify hands to the OpenAPI description. */
export function openApiSchema({ params, query, body, responses }: RouteSchemas): object {
  const answers = Object.entries(responses).map(([status, answer]) => [
    status,
    typeof answer === "string" ? { description: answer, type: "null" } : jsonSchema(answer),
  ]);
  const problem = {
    description: "An error",
    content: { "application/problem+json": { schema: jsonSchema(problemSchema) } },
  };
  return {
    ...(params && { params: jsonSchema(params) }),
    ...(query && { querystring: jsonSchema(query) }),
    ...(body && { body: jsonSchema(body) }),
    response: { ...Object.fromEntries(answers), default: problem },
  };
}

function jsonSchema(schema: z.ZodType): object {
  const { $schema: _, ...rest } = z.toJSONSchema(schema, { io: "input", unrepresentable: "any" });
  return rest;
}
