import type { FastifyInstance, FastifyRequest } from "fastify";
import { z } from "zod";
import { MINUTE } from "../../base/durations.ts";
import { PartwayError } from "../../protocol/errors.ts";
import type { Caller } from "../../uploads/index.ts";
import { allowing } from "../http/route-table.ts";
import { hideFromLog, isSigned, signLink } from "../http/signed-links.ts";
import { refuseMethod } from "../problem.ts";
import type { ExistingUploads } from "../services.ts";
import type { AddRoute } from "./route.ts";
import { idParams } from "./schemas.ts";

export const LINK_LIFETIME = 15 * MINUTE;

/**
 * Adds the route that makes signed download links. A browser's download cannot send a Bearer header, so a
 * link replaces the token, for one file and a short while.
 */
export function addLinkRoute(add: AddRoute, uploads: ExistingUploads): void {
  add({
    method: "POST",
    url: "/v1/uploads/:id/links",
    operationId: "createLink",
    summary: "Make a short-lived download link that needs no token",
    params: idParams,
    responses: {
      200: z
        .object({
          path: z.string().describe("Relative to the gateway's URL, with its prefix."),
          expiresAt: z.string().meta({ format: "date-time" }),
        })
        .describe("A link, good on any node for 15 minutes, or until the token expires if that is sooner"),
    },
    async handle({ caller, params }) {
      const session = await uploads.catalog.getPublished(caller, params.id);
      const { clock } = uploads;
      const tokenExpiry = (caller.expiresAt ?? Infinity) + clock.lead();
      const expiry = Math.floor(Math.min(clock.now() + LINK_LIFETIME, tokenExpiry));
      const signature = signLink(session, `content ${expiry}`);
      return {
        path: `v1/uploads/${session.id}/content?link=${expiry}.${signature}`,
        expiresAt: new Date(expiry).toISOString(),
      };
    },
  });
}

/**
 * Hides download links from the request log, since anyone with a link can read the file. A JWT is hidden
 * wherever it stands, because a link that was put together wrongly, as with `&amp;`, still holds a good one.
 * The pattern does not look for the dots, which would take quadratic time on a stranger's URL.
 */
export function keepLinksOutOfLog(app: FastifyInstance): void {
  hideFromLog(app, /([?&](?:link|token)=)[^&]*|eyJ[\w.-]{40,}/g);
}

/** Such a request would otherwise reach an embedding app's handler for unknown routes, which logs the URL. */
export function refuseOtherMethodsOnLinks(app: FastifyInstance): void {
  const allowed = ["GET", "HEAD", "DELETE", "OPTIONS"];
  app.route({
    method: ["POST", "PUT", "PATCH"],
    url: "/v1/files/*",
    config: allowing(allowed),
    schema: { hide: true },
    handler: (_request, reply) => refuseMethod(reply, allowed),
  });
}

/** Resolves to the caller that a request's download link stands for. Undefined if the request has no link. */
export function callerFromLink(
  uploads: ExistingUploads,
  { params, query }: FastifyRequest,
): Promise<Caller> | undefined {
  const { link } = query as { link?: unknown };
  return link === undefined ? undefined : verifyLink(uploads, idParams.parse(params).id, link);
}

/** Checks a link's expiry and signature. All refusals read alike, to hide whether the upload exists. */
async function verifyLink(uploads: ExistingUploads, id: string, link: unknown): Promise<Caller> {
  const [, time, signature = ""] = /^([1-9]\d{0,14})\.([\w-]{43})$/.exec(String(link)) ?? [];
  const expiry = Number(time);
  const session = expiry > uploads.clock.now() && (await uploads.catalog.find(id));
  if (session && isSigned(session, `content ${expiry}`, signature)) {
    return { owner: session.owner, expiresAt: expiry - uploads.clock.lead() };
  }
  throw new PartwayError(
    "unauthorized",
    "This download link has expired or is not valid. Ask for a new one.",
  );
}
