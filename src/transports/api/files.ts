import type { FastifyRequest } from "fastify";
import { z } from "zod";
import type { CheckLink, Link } from "../../access/link-tokens.ts";
import { DAY } from "../../base/durations.ts";
import type { Variants } from "../../jobs/processing/variants.ts";
import { PartwayError } from "../../protocol/errors.ts";
import type { StoredFiles } from "../../uploads/index.ts";
import { baseName, checkKey, splitExtension, VARIANT_TYPE } from "../../uploads/index.ts";
import { etagOf, inMemory, secondsUntil, sendDownload } from "./download.ts";
import { LINK_LIFETIME } from "./links.ts";
import type { AddRoute } from "./route.ts";
import { flag, keyParams } from "./schemas.ts";

const LONGEST_CACHING = 365 * DAY;

/** Adds the route that serves a file by its key, to whoever has a link that the backend signed. */
export function addFileRoute(
  add: AddRoute,
  checkLink: CheckLink,
  files: StoredFiles,
  variants: Variants,
): void {
  add({
    method: "GET",
    url: "/v1/files/*",
    operationId: "getFile",
    summary: "Show or download a file by a signed link",
    params: keyParams,
    query: z.object({
      token: z.string().optional().describe("A link token for this file, or for a folder above it."),
      download: flag.describe("Send an attachment, even if a browser could show the file."),
      redirect: flag.describe(
        "Answer with an S3 URL that lasts as long as the link, where that is possible.",
      ),
      variant: z.string().optional().describe("`thumbnail`, or the name of an image variant."),
    }),
    responses: { 200: "The file", 206: "The range", 302: "The S3 URL", 304: "The ETag still holds" },
    identify: (request) => checkLink({ request: request.raw, token: tokenOf(request) }),
    async handle({ caller: link, params: { key }, query, request, reply }) {
      if (!link.covers(checkKey(key))) throw new PartwayError("forbidden", "This link is for another file.");
      if (link.variant !== undefined && query.variant !== link.variant) {
        throw new PartwayError("forbidden", `This link opens only the variant "${link.variant}".`);
      }
      const variant = query.variant === undefined ? undefined : variants.named(query.variant);
      const file = await files.getServable({ key, store: files.chooseStore(link.store) });
      const name = link.name ?? baseName(key);
      const mayRedirect = query.redirect && !variant;
      const until = link.expiresAt ?? Date.now() + LINK_LIFETIME;
      return sendDownload(request, reply, {
        type: variant ? VARIANT_TYPE : file.type,
        name: variant ? `${splitExtension(name)[0]}.webp` : name,
        attachment: query.download,
        // A label can hold the SHA-256 of the file, which a link to a variant should not give away.
        etag: etagOf(`${file.label.uploadId} ${file.label.stamp} ${variant?.shape ?? ""}`),
        cacheControl: cacheControlOf(link),
        open: async () =>
          variant
            ? inMemory(await variants.read(file, variant))
            : { size: file.size, encoding: file.encoding, read: (range) => files.readFile(file, range) },
        ...(mayRedirect && { redirect: { until, presign: (options) => files.presign(file, options) } }),
      });
    },
  });
}

function tokenOf({ query }: FastifyRequest): string | undefined {
  const { token } = query as { token?: unknown };
  return token ? String(token) : undefined;
}

function cacheControlOf({ expiresAt, shared }: Link): string {
  if (expiresAt === undefined) return "private, no-cache";
  return `${shared ? "public" : "private"}, max-age=${secondsUntil(expiresAt, LONGEST_CACHING)}`;
}
