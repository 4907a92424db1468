import { z } from "zod";
import type { UncheckedLinks } from "../../checks/unchecked-links.ts";
import { UNKNOWN_TYPE } from "../../file-types/judge.ts";
import { PartwayError } from "../../protocol/errors.ts";
import { formatCrc32 } from "../../protocol/upload.ts";
import type { Session } from "../../uploads/index.ts";
import { fileOf } from "../../uploads/index.ts";
import type { ExistingUploads } from "../services.ts";
import { sendDownload } from "./download.ts";
import type { AddRoute } from "./route.ts";
import { idParams } from "./schemas.ts";

/** Adds the only route that serves a file before its checks have passed. It takes no token, not even an admin's. */
export function addUncheckedRoute(add: AddRoute, uploads: ExistingUploads, links: UncheckedLinks): void {
  function sessionOf({ params, query }: { params: unknown; query: unknown }): Session {
    const session = links.find((query as { link?: unknown }).link);
    if (session && session.id === (params as { id: string }).id) return session;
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
    identify: async (request) => sessionOf(request),
    async handle({ caller: session, request, reply }) {
      return sendDownload(request, reply, {
        type: UNKNOWN_TYPE,
        name: session.name,
        attachment: true,
        etag: `"${session.id}-${formatCrc32(session.crc32)}"`,
        cacheControl: "no-store",
        open: async () => ({
          size: session.offset,
          read: (range) => uploads.files.readFile(fileOf(session), range),
        }),
      });
    },
  });
}
