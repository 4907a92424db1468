import { z } from "zod";
import { ownerSchema } from "../../access/claims.ts";
import type { Erasing } from "../../jobs/erasing/erasing.ts";
import type { AddRoute } from "./route.ts";
import { keyParams } from "./schemas.ts";

const store = z.string().optional().describe("The name of a store other than the default one.");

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
    summary: "Erase every file under a folder",
    query: z.strictObject({
      folder: z.string().describe("Such as `tenants/red/`. It matches whole segments."),
      store,
    }),
    responses: { 202: "Queued. Uploads that begin after this request are left alone" },
    async handle({ caller, query, reply }) {
      await erasing.eraseFolder(caller, query.folder, query.store);
      return reply.code(202).send();
    },
  });

  add({
    method: "DELETE",
    url: "/v1/uploads",
    operationId: "deleteOwnersUploads",
    summary: "Cancel or delete every upload that an owner has on record",
    query: z.strictObject({ owner: ownerSchema }),
    responses: { 202: "Queued. Files whose records have expired are not reached; erase those by folder" },
    async handle({ caller, query, reply }) {
      await erasing.eraseOwner(caller, query.owner);
      return reply.code(202).send();
    },
  });
}
