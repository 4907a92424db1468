import { z } from "zod";
import type { UncheckedLinks } from "../../checks/unchecked-links.ts";
import { UNKNOWN_TYPE } from "../../file-types/judge.ts";
import { PartwayError } from "../../protocol/errors.ts";
import type { FileToCheck } from "../../uploads/index.ts";
import { sendDownload } from "./download.ts";
import type { AddRoute } from "./route.ts";
import { idParams } from "./schemas.ts";

/** Adds the only route that serves a file before its checks have passed. It takes no token, not even an admin's. */
export function addUncheckedRoute(add: AddRoute, links: UncheckedLinks): void {
  function fileOfLink({ params, query }: { params: unknown; query: unknown }): FileToCheck {
    const file = links.find((query as { link?: unknown }).link);
    if (file && file.upload.id === (params as { id: string }).id) return file;
    throw new PartwayError("unauthorized", "This link is not valid. It lasts until the finish hook answers.");
  }
  add({
    method: "GET",
    url: "/v1/uploads/:id/unchecked",
    operationId: "getUnchecked",
    summary: "Read a file from the finish hook, by the link in its event",
    params: idParams,
    query: z.object({ link: z.string().describe("From the url of the upload.finishing event.") }),
    responses: { 200: "The file", 206: "The range" },
    identify: async (request) => fileOfLink(request),
    async handle({ caller: { upload, read }, request, reply }) {
      return sendDownload(request, reply, {
        type: UNKNOWN_TYPE,
        name: upload.name,
        attachment: true,
        etag: `"${upload.id}-${upload.crc32}"`,
        cacheControl: "no-store",
        open: async () => ({ size: upload.size, read }),
      });
    },
  });
}
