import { z } from "zod";
import type { Webhooks } from "../../jobs/webhooks/webhooks.ts";
import { PartwayError } from "../../protocol/errors.ts";
import { adminBounds } from "../../uploads/index.ts";
import type { AddRoute } from "./route.ts";
import { erasureSchema, idParams, pageLimit, uploadSchema } from "./schemas.ts";

const failedWebhook = z.object({
  id: z.string(),
  type: z.string(),
  timestamp: z.string(),
  data: z.union([
    uploadSchema,
    erasureSchema,
    uploadSchema
      .pick({ id: true, key: true, size: true, type: true })
      .describe("A deleted file that had no record"),
  ]),
  attempts: z.number(),
  error: z.string(),
  failedAt: z.string(),
});

/** Adds the admin routes that list webhooks whose attempts have all failed, and send them again. */
export function addWebhookRoutes(add: AddRoute, webhooks: Webhooks | undefined): void {
  add({
    method: "GET",
    url: "/v1/webhooks/failed",
    operationId: "listFailedWebhooks",
    summary: "List the webhooks that gave up, latest first",
    query: z.object({ limit: pageLimit }),
    responses: { 200: z.object({ webhooks: z.array(failedWebhook) }).describe("The webhooks") },
    async handle({ caller, query }) {
      const bounds = adminBounds(caller);
      return { webhooks: (await webhooks?.failed(query.limit, bounds)) ?? [] };
    },
  });

  add({
    method: "POST",
    url: "/v1/webhooks/:id/retry",
    operationId: "retryWebhook",
    summary: "Send a webhook that gave up again",
    params: idParams,
    responses: { 202: "Queued, with all its attempts" },
    async handle({ caller, params, reply }) {
      const bounds = adminBounds(caller);
      if (await webhooks?.retry(params.id, bounds)) return reply.code(202).send();
      throw new PartwayError("not_found", "No webhook of this id has given up.");
    },
  });
}
