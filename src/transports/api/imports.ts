import { z } from "zod";
import { toUpload } from "../../uploads/index.ts";
import type { UploadAdmission } from "../admission.ts";
import type { AddRoute } from "./route.ts";
import { uploadSchema } from "./schemas.ts";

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
