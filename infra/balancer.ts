import { createServer, request as forward, type IncomingMessage, type ServerResponse } from "node:http";
import { connect, type Socket } from "node:net";
import { sendInterim } from "../src/transports/http/interim-responses.ts";
import { listen } from "./ports.ts";

export interface Balancer {
  url: string;
  /** The nodes' URLs. Change the list at any time. */
  targets: string[];
  /** The node that took each request or WebSocket, in order. */
  served: string[];
  /** Bytes passed on to one node so far, or to all of them. */
  bytesTo(target?: string): number;
  close(): Promise<void>;
}

/**
 * Strict round robin with no stickiness: each request and each WebSocket goes to the next node that accepts a
 * connection, even when requests share a connection. It is for trials and tests, on loopback.
 */
export async function startBalancer(targets: string[], port = 0): Promise<Balancer> {
  const served: string[] = [];
  const open = new Map<Socket, string>();
  const closedBytes = new Map<string, number>();
  let turn = 0;

  async function dialNext(): Promise<Socket | undefined> {
    const first = turn++;
    for (let step = 0; step < targets.length; step++) {
      const target = targets[(first + step) % targets.length] as string;
      const node = await dial(target);
      if (!node) continue;
      served.push(target);
      open.set(node, target);
      return node.on("close", () => {
        open.delete(node);
        closedBytes.set(target, (closedBytes.get(target) ?? 0) + node.bytesWritten);
      });
    }
  }

  const server = createServer({ requestTimeout: 0 }, async (request, response) => {
    const node = await dialNext();
    if (node) relayRequest(request, response, node);
    else response.writeHead(503).end("No node is up.\n");
  });
  server.on("upgrade", async (request, client: Socket, head) => {
    client.on("error", () => {});
    const node = await dialNext();
    if (node) relayUpgrade(request, head, client, node);
    else client.end("HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\n\r\n");
  });

  return {
    url: `http://127.0.0.1:${await listen(server, port)}`,
    targets,
    served,
    bytesTo(target) {
      const counts = [...closedBytes, ...[...open].map(([node, to]) => [to, node.bytesWritten] as const)];
      return counts.reduce((sum, [to, bytes]) => (to === (target ?? to) ? sum + bytes : sum), 0);
    },
    async close() {
      server.close().closeAllConnections();
      for (const node of open.keys()) node.destroy();
    },
  };
}

function dial(target: string): Promise<Socket | undefined> {
  const { hostname, port } = new URL(target);
  return new Promise((resolve) => {
    const socket = connect({ host: hostname, port: Number(port), noDelay: true }, () => resolve(socket));
    socket.on("error", () => resolve(undefined));
  });
}

function relayRequest(request: IncomingMessage, response: ServerResponse, node: Socket): void {
  if (response.destroyed) return void node.destroy();
  // Both belong to one hop, and this server has dealt with them.
  const { connection: _, expect: __, ...headers } = request.headers;
  const outgoing = forward({
    method: request.method,
    path: request.url,
    headers,
    createConnection: () => node,
  });
  outgoing.on("information", ({ statusCode, statusMessage, headers }) => {
    sendInterim(response, statusCode, statusMessage, headers as Record<string, string>);
  });
  outgoing.on("response", (reply) => {
    const { connection: _, ...replyHeaders } = reply.headers;
    reply
      .on("error", () => response.destroy())
      .pipe(response.writeHead(reply.statusCode ?? 502, replyHeaders));
  });
  outgoing.on("error", () => {
    if (!response.headersSent) response.writeHead(502, { connection: "close" }).end("The node went away.\n");
  });
  response.on("close", () => node.destroy());
  // Node holds the headers back until the body begins, but a client may be waiting for a 104 before it sends one.
  if (headers["content-length"] !== undefined) outgoing.flushHeaders();
  request.pipe(outgoing);
}

function relayUpgrade(request: IncomingMessage, head: Buffer, client: Socket, node: Socket): void {
  if (client.destroyed) return void node.destroy();
  const headers = request.rawHeaders.map((text, index) => (index % 2 === 0 ? `${text}: ` : `${text}\r\n`));
  node.write(`${request.method} ${request.url} HTTP/1.1\r\n${headers.join("")}\r\n`, "latin1");
  node.write(head);
  client.pipe(node).pipe(client);
  client.on("close", () => node.destroySoon());
  node.on("close", () => client.destroySoon());
}
