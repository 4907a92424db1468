import type { FastifyInstance } from "fastify";
import { PartwayError } from "../../protocol/errors.ts";

/**
 * For each query parameter, what people write in its place. The patterns match `name=value`, with the name
 * reduced to lower-case letters.
 */
const MISTAKES: Record<string, RegExp> = {
  state: /^(states?|stat|status|statuses)=./,
  owner: /^(owners?|ownerid)=/,
  limit: /^(limits?|limt|perpage|pagesize|maxresults)=\d+$/,
  cursor: /^(cursors?|curser|nextcursor|pagetoken)=.|^(offset|skip)=[1-9]\d*$|^page=([2-9]|[1-9]\d+)$/,
};

const IGNORED_TYPE = "application/x.partway-ignored";

/**
 * Throws if an unknown query parameter was probably meant as one of the `known` ones, since ignoring it would
 * give a wrong list. Any other is ignored: programs add cache busters and parameters of their own.
 */
export function checkQueryNames(query: object, known: readonly string[]): void {
  for (const [name, value] of Object.entries(query)) {
    if (known.includes(name)) continue;
    // HTTP libraries write an object or a list as `owner[id]=7`.
    const pair = `${name.toLowerCase().replace(/\[.*|[^a-z]/gs, "")}=${value}`;
    const meant = known.find((each) => !(each in query) && MISTAKES[each]?.test(pair));
    if (!meant) continue;
    const message = `There is no query parameter ${JSON.stringify(name.slice(0, 40))}. Did you mean "${meant}"? This route takes ${known.join(", ")}.`;
    throw new PartwayError("invalid_request", message);
  }
}

/**
 * Makes the routes of this scope that take no body ignore the body and its Content-Type. Many clients label
 * even an empty POST or DELETE as JSON or as a form, proxies forward it as chunked, and Fastify would refuse
 * each of those.
 */
export function ignoreUnusedBodies(app: FastifyInstance): void {
  app.addContentTypeParser(IGNORED_TYPE, { parseAs: "buffer" }, (_request, _body, done) => done(null));
  app.addHook("onRequest", async (request) => {
    if (request.method === "GET" || request.method === "HEAD" || request.routeOptions.schema?.body) return;
    request.headers = { "content-type": IGNORED_TYPE };
  });
}
