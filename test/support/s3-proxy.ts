import { createServer, request as forward, type IncomingMessage, type ServerResponse } from "node:http";
import { buffer } from "node:stream/consumers";
import { listen } from "../../infra/ports.ts";
import { defer } from "./cleanup.ts";
import { describeRequest, type S3Operation, type S3Request } from "./s3-request.ts";

export type Match = S3Operation | ((request: S3Request) => boolean);

export interface Fault {
  /** The requests that it has caught. */
  caught: S3Request[];
  /** Catches no more, and lets held requests go on. */
  release(): void;
}

interface Rule extends Fault {
  kind: "fail" | "answerEmpty" | "hold" | "holdReply" | "dropReply";
  applies(request: S3Request): boolean;
  released: Promise<void>;
  status: number;
}

const ERROR_CODES: Record<number, string> = { 403: "AccessDenied", 503: "SlowDown" };

/** Stands in front of a real S3 server, lists the requests and spoils chosen ones. Closed after the test. */
export async function s3Proxy(target: string, { listTrials = true } = {}) {
  const requests: S3Request[] = [];
  const rules = new Set<Rule>();

  function add(kind: Rule["kind"], match: Match, { times = Infinity, status = 500 } = {}): Fault {
    const rule: Rule = {
      kind,
      status,
      caught: [],
      applies: (request) =>
        rule.caught.length < times &&
        (typeof match === "string" ? request.operation === match : match(request)),
      release() {},
      released: Promise.resolve(),
    };
    rule.released = new Promise((resolve) => {
      rule.release = () => {
        rules.delete(rule);
        resolve();
      };
    });
    rules.add(rule);
    return rule;
  }

  async function serve(incoming: IncomingMessage, response: ServerResponse) {
    // Read whole, so that a held request can still land after its sender has died.
    const body = await buffer(incoming);
    const request = describeRequest(incoming, body.length);
    if (listTrials || !request.key.startsWith(".partway/trials/")) requests.push(request);
    const rule = [...rules].find(({ applies }) => applies(request));
    rule?.caught.push(request);

    if (rule?.kind === "fail") {
      request.status = rule.status;
      const code = ERROR_CODES[rule.status] ?? "InternalError";
      response.writeHead(rule.status, { "content-type": "application/xml" });
      return response.end(`<Error><Code>${code}</Code><Message>Injected fault</Message></Error>`);
    }
    if (rule?.kind === "answerEmpty") {
      request.status = 200;
      return response.end(`<${request.operation}Result></${request.operation}Result>`);
    }
    if (rule?.kind === "hold") await rule.released;
    const { method, url: path, headers } = incoming;
    const reply = await new Promise<IncomingMessage>((resolve, reject) => {
      // The Host header is signed, so it passes unchanged.
      forward(target, { method, path, headers, agent: false }, resolve).on("error", reject).end(body);
    });
    request.status = reply.statusCode;
    if (rule?.kind === "holdReply") await rule.released;
    if (rule?.kind === "dropReply" || response.destroyed) {
      reply.destroy();
      return response.destroy();
    }
    const { connection: _, ...replyHeaders } = reply.headers;
    reply
      .on("error", () => response.destroy())
      .pipe(response.writeHead(reply.statusCode ?? 502, replyHeaders));
    response.on("close", () => reply.destroy());
  }

  const server = createServer({ keepAliveTimeout: 0, requestTimeout: 0 }, (incoming, response) => {
    serve(incoming, response).catch(() => response.destroy());
  });
  const endpoint = `http://127.0.0.1:${await listen(server)}`;
  defer(() => server.close().closeAllConnections());

  return {
    endpoint,
    /** Every whole request so far, in order. Empty it to count from now on. */
    requests,
    count: (operation: S3Operation) => requests.filter((request) => request.operation === operation).length,
    /** Answers with an error; the store never sees the request. */
    fail: (match: Match, options?: { status?: number; times?: number }) => add("fail", match, options),
    /** Answers a listing with no entries; the store never sees the request. */
    answerEmpty: (match: Match) => add("answerEmpty", match),
    /** Keeps the request from the store until released. */
    hold: (match: Match, options?: { times?: number }) => add("hold", match, options),
    /** The store acts, and its reply waits until released. */
    holdReply: (match: Match, options?: { times?: number }) => add("holdReply", match, options),
    /** The store acts, and the connection closes in place of its reply. */
    dropReply: (match: Match, options?: { times?: number }) => add("dropReply", match, options),
  };
}

export type S3Proxy = Awaited<ReturnType<typeof s3Proxy>>;
