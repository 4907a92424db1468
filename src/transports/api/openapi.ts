import swagger from "@fastify/swagger";
import type { FastifyInstance } from "fastify";

/** Serves a description of the routes that are added to `app` after this. */
export async function serveOpenApi(app: FastifyInstance): Promise<void> {
  await app.register(swagger, {
    decorator: "partwayOpenApi",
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
