import { buffer } from "node:stream/consumers";
import { z } from "zod";
import { PartwayError } from "../../protocol/errors.ts";
import { formatCrc32 } from "../../protocol/upload.ts";
import { fileOf, splitExtension } from "../../uploads/index.ts";
import type { ExistingUploads } from "../services.ts";
import { etagOf, inMemory, sendDownload } from "./download.ts";
import { callerFromLink, LINK_LIFETIME } from "./links.ts";
import type { AddRoute } from "./route.ts";
import { flag, idParams } from "./schemas.ts";

/** Adds the route that downloads a completed upload: whole, as a range, or by a redirect to S3. */
export function addContentRoute(add: AddRoute, uploads: ExistingUploads): void {
  add({
    method: "GET",
    url: "/v1/uploads/:id/content",
    operationId: "getContent",
    summary: "Download a completed upload",
    params: idParams,
    query: z.object({
      redirect: flag.describe("Answer with a short-lived S3 URL. Without S3, the content is sent as usual."),
      link: z.string().optional().describe("From createLink, in place of a token."),
    }),
    responses: { 200: "The file", 206: "The range", 302: "The S3 URL", 304: "The ETag still holds" },
    identify: (request) => callerFromLink(uploads, request),
    async handle({ caller, params, query, request, reply }) {
      const session = await uploads.catalog.getPublished(caller, params.id);
      const { id, name, type, size, crc32 } = session;
      const until = Math.min(caller.expiresAt ?? Infinity, Date.now() + LINK_LIFETIME);
      return sendDownload(request, reply, {
        type,
        name,
        attachment: true,
        etag: `"${id}-${formatCrc32(crc32)}"`,
        cacheControl: "private, no-cache",
        open: async () => ({ size, read: (range) => uploads.files.readFile(fileOf(session), range) }),
        ...(query.redirect && {
          redirect: { until, presign: (options) => uploads.files.presign(session, options) },
        }),
      });
    },
  });
}

/** Adds the route that downloads the thumbnail made for a completed image or video. */
export function addThumbnailRoute(add: AddRoute, { catalog, files }: ExistingUploads): void {
  add({
    method: "GET",
    url: "/v1/uploads/:id/thumbnail",
    operationId: "getThumbnail",
    summary: "Download the thumbnail of an image or video",
    params: idParams,
    responses: { 200: "The thumbnail", 206: "The range", 304: "The ETag still holds" },
    async handle({ caller, params, request, reply }) {
      const { findings, name, store } = await catalog.get(caller, params.id);
      const { thumbnail } = findings;
      if (!thumbnail) {
        const message = "The upload has no thumbnail. An image or video gets one shortly after it completes.";
        throw new PartwayError("not_found", message);
      }
      const body = await buffer(await files.read({ key: thumbnail.key, store }));
      return sendDownload(request, reply, {
        type: thumbnail.type,
        name: `${splitExtension(name)[0]}.webp`,
        attachment: false,
        etag: etagOf(body),
        cacheControl: "private, no-cache",
        open: async () => inMemory(body),
      });
    },
  });
}
