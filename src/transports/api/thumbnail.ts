import { buffer } from "node:stream/consumers";
import { PartwayError } from "../../protocol/errors.ts";
import { splitExtension } from "../../uploads/index.ts";
import type { ExistingUploads } from "../services.ts";
import { etagOf, inMemory, sendDownload } from "./download.ts";
import type { AddRoute } from "./route.ts";
import { idParams } from "./schemas.ts";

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
