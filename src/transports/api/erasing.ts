import { z } from "zod";
import { ownerSchema } from "../../access/claims.ts";
import type { Erasing } from "../../jobs/erasing/erasing.ts";
import type { AddRoute } from "./route.ts";
import { erasureSchema, flag, idParams, keyParams } from "./schemas.ts";

const store = z.string().optional().describe("The name of a store other than the default one.");
const versions = flag.describe("Also remove the old versions that the store keeps.");
const accepted = z
  .object({ id: z.string().describe("For getErasure.") })
  .describe("Accepted. Uploads that begin after this request are left alone");

/**
 * Adds the admin routes that erase a file, a folder or an owner's uploads. They refuse unknown query
 * parameters, because ignoring one that was meant as a filter would erase too much.
 */
export function addErasingRoutes(add: AddRoute, erasing: Erasing): void {
  add({
    method: "DELETE",
    url: "/v1/files/*",
    operationId: "deleteFile",
    summary: "Erase a file with its thumbnail, variants and record",
    params: keyParams,
    query: z.strictObject({ store }),
    responses: { 204: "Erased" },
    async handle({ caller, params, query, reply }) {
      await erasing.eraseFile(caller, params.key, query.store);
      return reply.code(204).send();
    },
  });

  add({
    method: "DELETE",
    url: "/v1/files",
    operationId: "deleteFolder",
    summary: "Erase every file under a folder, and cancel the uploads under way there",
    query: z.strictObject({
      folder: z.string().describe("Such as `tenants/red/`. It matches whole segments."),
      store,
      versions,
    }),
    responses: { 202: accepted },
    handle: async ({ caller, query, reply }) =>
      reply.code(202).send({ id: await erasing.eraseFolder(caller, query) }),
  });

  add({
    method: "DELETE",
    url: "/v1/uploads",
    operationId: "deleteOwnersUploads",
    summary: "Erase every file of an owner, and cancel their uploads under way",
    query: z.strictObject({ owner: ownerSchema, versions }),
    responses: { 202: accepted },
    handle: async ({ caller, query, reply }) =>
      reply.code(202).send({ id: await erasing.eraseOwner(caller, query) }),
  });

  add({
    method: "GET",
    url: "/v1/erasures/:id",
    operationId: "getErasure",
    summary: "Read the receipt of an erasure",
    params: idParams,
    responses: { 200: erasureSchema },
    handle: ({ caller, params }) => erasing.get(caller, params.id),
  });
}
