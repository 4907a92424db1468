import { z } from "zod";
import { ownerSchema } from "../../access/claims.ts";
import { UPLOAD_STATES } from "../../protocol/upload.ts";
import { toUpload } from "../../uploads/index.ts";
import type { UploadAdmission } from "../admission.ts";
import type { ExistingUploads } from "../services.ts";
import type { AddRoute } from "./route.ts";
import { idParams, pageLimit, uploadSchema } from "./schemas.ts";

/** Adds the routes that list, read, confirm and delete the uploads that a caller may see. */
export function addUploadRoutes(add: AddRoute, uploads: ExistingUploads): void {
  add({
    method: "GET",
    url: "/v1/uploads",
    operationId: "listUploads",
    summary: "List uploads, newest first",
    query: z.object({
      state: z.enum(UPLOAD_STATES).optional(),
      owner: ownerSchema.optional().describe("For an admin, who otherwise sees every owner's."),
      cursor: z.string().optional().describe("From the page before."),
      limit: pageLimit,
    }),
    responses: {
      200: z
        .object({ uploads: z.array(uploadSchema), cursor: z.string().nullable() })
        .describe("A page. There may be more for as long as `cursor` is not null."),
    },
    async handle({ caller, query: { state, ...query } }) {
      const page = await uploads.catalog.list(caller, { ...query, states: state && [state] });
      return { uploads: page.sessions.map(toUpload), cursor: page.cursor ?? null };
    },
  });

  add({
    method: "GET",
    url: "/v1/uploads/:id",
    operationId: "getUpload",
    summary: "Read an upload",
    params: idParams,
    responses: { 200: uploadSchema },
    handle: async ({ caller, params }) => toUpload(await uploads.catalog.get(caller, params.id)),
  });

  add({
    method: "POST",
    url: "/v1/uploads/:id/confirm",
    operationId: "confirmUpload",
    summary: "Keep a completed file past its deadline to confirm",
    params: idParams,
    // A misspelt parameter is refused, since ignoring it would confirm another owner's file.
    query: z.strictObject({
      owner: ownerSchema.optional().describe("Answer 404 unless the upload is theirs."),
    }),
    responses: { 200: uploadSchema },
    async handle({ caller, params, query: { owner } }) {
      return toUpload(await uploads.confirm(caller, params.id, owner));
    },
  });

  add({
    method: "DELETE",
    url: "/v1/uploads/:id",
    operationId: "deleteUpload",
    summary: "Cancel an unfinished upload, or delete an ended one with its object",
    params: idParams,
    responses: { 204: "Cancelled or deleted" },
    async handle({ caller, params, reply }) {
      await uploads.remove(caller, params.id);
      return reply.code(204).send();
    },
  });
}

/** Adds the route that starts an import: an upload whose bytes the gateway fetches from a URL. */
export function addImportRoute(add: AddRoute, admission: UploadAdmission): void {
  add({
    method: "POST",
    url: "/v1/imports",
    operationId: "createImport",
    summary: "Have the gateway fetch a file from a URL",
    body: z.object({
      url: z.string().describe("http or https. A user and password in it are sent as Basic authentication."),
      name: z
        .string()
        .optional()
        .describe("By default, the source's name for the file, or else the last segment of the URL's path."),
      meta: z.unknown().optional().describe("A JSON object."),
    }),
    responses: { 202: uploadSchema },
    async handle({ caller, body, request, reply }) {
      return reply.code(202).send(toUpload(await admission.importUrl(caller, request.raw, body)));
    },
  });
}
