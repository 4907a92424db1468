import type { FastifyInstance } from "fastify";
import { addContentRoute, addThumbnailRoute } from "../transports/api/content.ts";
import { addErasingRoutes } from "../transports/api/erasing.ts";
import { addFileRoute } from "../transports/api/files.ts";
import { ignoreUnusedBodies } from "../transports/api/input.ts";
import { addLinkRoute, keepLinksOutOfLog, refuseOtherMethodsOnLinks } from "../transports/api/links.ts";
import { serveOpenApi } from "../transports/api/openapi.ts";
import { routesOn } from "../transports/api/route.ts";
import { addUncheckedRoute } from "../transports/api/unchecked.ts";
import { addImportRoute, addUploadRoutes } from "../transports/api/uploads.ts";
import { addWebhookRoutes } from "../transports/api/webhooks.ts";
import { allowOrigins } from "../transports/cors.ts";
import { ietfDraftProtocol } from "../transports/ietf-draft/protocol.ts";
import { sendError } from "../transports/problem.ts";
import { serveResumable } from "../transports/resumable/routes.ts";
import { tusProtocol } from "../transports/tus/protocol.ts";
import { createLinkCheck } from "./access.ts";
import { serveAssets } from "./assets.ts";
import { hasFinishHook } from "./finish-checks.ts";
import type { Node } from "./node.ts";
import { servePage } from "./page.ts";

/**
 * Adds the API, /files, the scripts and the page. Each group has a Fastify scope of its own, so that its hooks
 * and parsers affect neither the app nor another group.
 */
export async function mountRoutes(app: FastifyInstance, node: Node): Promise<void> {
  app.setErrorHandler((error, _request, reply) => sendError(reply, error, node.log));
  await app.register(async (scope) => mountApi(scope, node));
  await app.register(async (scope) =>
    serveResumable(scope, node, [tusProtocol(node), ietfDraftProtocol(node, node.settings)]),
  );
  await app.register(async (scope) => serveAssets(scope));
  if (node.settings.page) await app.register(async (scope) => servePage(scope, node));
}

async function mountApi(app: FastifyInstance, node: Node): Promise<void> {
  const { settings, gate, uploads, admission, webhooks } = node;
  keepLinksOutOfLog(app);
  ignoreUnusedBodies(app);
  allowOrigins(app, gate, {
    methods: ["GET", "HEAD", "POST", "DELETE"],
    exposed: ["accept-ranges", "content-disposition", "content-range", "etag", "retry-after"],
  });
  for (const url of [
    "/v1/uploads",
    "/v1/uploads/*",
    "/v1/files",
    "/v1/files/*",
    "/v1/imports",
    "/v1/webhooks/*",
  ]) {
    app.options(url, (_request, reply) => reply.code(204).send());
  }
  refuseOtherMethodsOnLinks(app);
  await serveOpenApi(app);
  const add = routesOn(app, gate);
  addUploadRoutes(add, uploads);
  addContentRoute(add, uploads);
  addLinkRoute(add, uploads);
  if (hasFinishHook(node)) addUncheckedRoute(add, node.uncheckedLinks);
  addThumbnailRoute(add, uploads);
  addFileRoute(add, createLinkCheck(settings, gate, uploads.clock), uploads.files, node.variants);
  addErasingRoutes(add, node.erasing);
  addImportRoute(add, admission);
  addWebhookRoutes(add, webhooks);
}
