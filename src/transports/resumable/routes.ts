import type { IncomingMessage } from "node:http";
import { Readable } from "node:stream";
import type { FastifyInstance, FastifyReply, FastifyRequest } from "fastify";
import type { PartwayError } from "../../protocol/errors.ts";
import { publicError } from "../../uploads/index.ts";
import { allowOrigins } from "../cors.ts";
import { allowing } from "../http/route-table.ts";
import { LINGER } from "../http/server-limits.ts";
import { logFields, sendError } from "../problem.ts";
import type { Services } from "../services.ts";
import { discardBody, hasBody } from "./body.ts";
import { StatusError } from "./call.ts";
import { BODY_TYPE, headerText } from "./headers.ts";

/** The methods that act on an upload or create one. */
export type UploadMethod = "POST" | "HEAD" | "PATCH" | "DELETE";

/** What a request asks for. `path` is what follows /files/, and is empty for /files itself. */
export interface Target {
  method: string;
  path: string;
}

export interface Answer {
  status: number;
  json?: object;
}

/** A protocol that is served at /files: tus 1.0, or the IETF's draft. */
export interface ResumableProtocol {
  /** The request header by which a client names this protocol, in lower case. */
  versionHeader: string;
  /** Headers that every answer has. */
  commonHeaders: Record<string, string>;
  /** Headers that describe the server in the answer to OPTIONS. */
  optionsHeaders: Record<string, string | number>;
  /** Response headers that pages may read. */
  exposedHeaders: string[];
  /** Adds the protocol's own hooks to the routes' scope. */
  setUp?(app: FastifyInstance): void;
  answer(reply: FastifyReply, method: UploadMethod, path: string): Promise<Answer>;
  refuse(reply: FastifyReply, error: PartwayError, target: Target): FastifyReply;
}

const METHODS = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];
const ON_ENDPOINT: UploadMethod[] = ["POST"];
const ON_UPLOAD: UploadMethod[] = ["HEAD", "PATCH", "DELETE"];

/**
 * The longest timeout that Fastify accepts. An app's handler timeout cannot be switched off for one route.
 */
const NO_TIMEOUT = 2 ** 31 - 1;

/**
 * Serves these protocols at /files. A request goes to the first one that it names, and to the first of all if it
 * names none. `app` must be a Fastify scope of its own, since its body parsers are removed.
 */
export function serveResumable(
  app: FastifyInstance,
  { gate, uploads, log }: Services,
  protocols: [ResumableProtocol, ...ResumableProtocol[]],
): void {
  const namedBy = ({ headers }: IncomingMessage): ResumableProtocol | undefined =>
    protocols.find(({ versionHeader }) => headers[versionHeader] !== undefined);
  const protocolOf = ({ raw }: FastifyRequest): ResumableProtocol => namedBy(raw) ?? protocols[0];

  /** X-HTTP-Method-Override replaces the real method. A client's GET was a HEAD before it went through a cache. */
  function targetOf({ raw, method, params }: FastifyRequest): Target {
    const named = headerText(raw.headers, "X-HTTP-Method-Override")?.toUpperCase() ?? method;
    const { "*": rest = "" } = params as { "*"?: string };
    return { method: named === "GET" && namedBy(raw) ? "HEAD" : named, path: rest.replace(/^\/|\/$/g, "") };
  }

  async function dispatch(request: FastifyRequest, reply: FastifyReply): Promise<Answer> {
    const { method, path } = targetOf(request);
    if (method === "OPTIONS") {
      // A client that asks what the server can do need not name a protocol.
      const asked = namedBy(request.raw);
      for (const { optionsHeaders } of asked ? [asked] : protocols) reply.headers(optionsHeaders);
      return { status: 200 };
    }
    const methods = path === "" ? ON_ENDPOINT : ON_UPLOAD;
    const served = methods.find((each) => each === method);
    if (!served) {
      const allowed = [...methods, "OPTIONS"].join(", ");
      reply.header("allow", allowed);
      throw new StatusError(405, "invalid_request", `This tus URL takes only ${allowed}.`);
    }
    return protocolOf(request).answer(reply, served, path);
  }

  for (const protocol of protocols) protocol.setUp?.(app);
  app.removeAllContentTypeParsers();
  app.addContentTypeParser("*", (_request, _body, done) => done(null));
  app.addHook("onRequest", async (request, reply) => {
    // The answer to a HEAD must not be cached.
    reply.headers({ ...protocolOf(request).commonHeaders, "cache-control": "no-store" });
    // Hide the real Content-Type, since Fastify refuses a malformed one before any handler runs. Handlers
    // read the raw request.
    request.headers = { "content-type": BODY_TYPE };
  });
  const exposed = [...new Set(protocols.flatMap(({ exposedHeaders }) => exposedHeaders))];
  allowOrigins(app, gate, { methods: METHODS, exposed });
  app.addHook("onSend", async (request, reply, payload: string | undefined) => {
    if (uploads.draining) reply.header("connection", "close");
    return hasUnreadBody(request) ? earlyResponse(request, reply, payload) : payload;
  });
  app.setErrorHandler((error, request, reply) => {
    if (error instanceof Error && "statusCode" in error) return sendError(reply, error, log);
    return protocolOf(request).refuse(reply, publicError(error, log, logFields(request)), targetOf(request));
  });

  for (const [url, methods] of [
    ["/files", ON_ENDPOINT],
    ["/files/*", ON_UPLOAD],
  ] as const) {
    app.route({
      method: METHODS,
      url,
      exposeHeadRoute: false,
      handlerTimeout: NO_TIMEOUT,
      schema: { hide: true },
      config: allowing([...methods, "OPTIONS"]),
      async handler(request, reply) {
        const { status, json } = await dispatch(request, reply);
        // Some clients take a success for a failure if it comes before "100 Continue" or their body's end.
        const isWaiting = request.headers.expect !== undefined || hasUnreadBody(request);
        if (isWaiting && request.raw.readableFlowing === null) await discardBody(request.raw, LINGER);
        return reply.code(status).send(json);
      },
    });
  }
}

function hasUnreadBody({ raw }: FastifyRequest): boolean {
  return hasBody(raw) && raw.complete === false && !raw.destroyed;
}

/** The response to a client that is still sending: it goes out at once, but the connection closes later. */
function earlyResponse({ raw }: FastifyRequest, reply: FastifyReply, payload = ""): Readable {
  reply.headers({ connection: "close", "content-length": Buffer.byteLength(payload) });
  async function* lingering(): AsyncGenerator<string> {
    reply.raw.flushHeaders();
    yield payload;
    await discardBody(raw, LINGER);
  }
  return Readable.from(lingering());
}
