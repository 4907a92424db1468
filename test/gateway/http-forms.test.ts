import { once } from "node:events";
import { createServer } from "node:http";
import Fastify from "fastify";
import { Server } from "socket.io";
import { describe, expect, test } from "vitest";
import { listen } from "../../infra/ports.ts";
import partway, { createGateway } from "../../src/index.ts";
import { limitIdleConnections } from "../../src/transports/http/server-limits.ts";
import { defer } from "../support/cleanup.ts";
import { startGateway } from "../support/gateway.ts";
import { tempDir } from "../support/temp.ts";
import { until } from "../support/until.ts";
import { connectWire } from "../support/wire.ts";
import { rawHttp } from "./raw-http.ts";

const TUS = { "tus-resumable": "1.0.0" };
const BYTES = { ...TUS, "content-type": "application/offset+octet-stream" };
const HELLO = { ...BYTES, "upload-length": 5, "content-length": 5 };
const CHUNKED = { "transfer-encoding": "chunked" };
const EXPECT = { expect: "100-continue" };
const H2C = { connection: "Upgrade, HTTP2-Settings", upgrade: "h2c", "http2-settings": "AAMAAABk" };
const POLL = "EIO=4&transport=polling";
const END = "0\r\n\r\n";

async function startApp(prepare = (_app) => {}) {
  const app = Fastify({ forceCloseConnections: true });
  defer(() => app.close());
  app.post("/echo", async ({ body }) => body);
  prepare(app);
  await app.register(partway, { dataDir: await tempDir(), imports: true });
  return { url: await app.listen({ host: "127.0.0.1", port: 0 }), app };
}

async function uploadHello(http, headers = {}) {
  const created = await http.ask("POST /files", { ...HELLO, ...headers }, "hello");
  expect(created.status).toBe(201);
  return created.headers.location.slice(-32);
}

describe.each([
  ["the gateway's own server", () => startGateway({ imports: true })],
  ["an app's Fastify server", () => startApp()],
])("on %s", (_, start) => {
  const connect = async () => rawHttp((await start()).url);

  test.each([
    H2C,
    { connection: "Upgrade", upgrade: "TLS/1.2" },
    { connection: "upgrade", upgrade: "websocket" },
  ])("an offer of $upgrade is declined, and the connection goes on", async (offer) => {
    const http = await connect();
    const id = await uploadHello(http, offer);
    const chunked = { ...BYTES, ...CHUNKED, ...offer, "upload-length": 2 };
    expect((await http.ask("POST /files", chunked, `2\r\nhi\r\n${END}`)).headers["upload-offset"]).toBe("2");
    expect((await http.ask(`GET /v1/uploads/${id}/content`, offer)).body).toBe("hello");
    expect((await http.ask("GET /healthz", offer)).status).toBe(200);
    expect((await http.ask(`GET /socket.io/?${POLL}`, offer)).body).toMatch(/^0\{"sid"/);
  });

  test("HTTP/1.0 and targets with a host are served", async () => {
    const { url } = await start();
    const { headers } = await rawHttp(url).ask(`POST ${url}/files HTTP/1.0`, HELLO, "hello");
    expect(headers.location).toMatch(new RegExp(`^${url}/files/\\w{32}$`));
    const content = `GET ${url}/v1/uploads/${headers.location.slice(-32)}/content HTTP/1.0`;
    expect((await rawHttp(url).ask(content)).body).toBe("hello");
    for (const path of [`${url}/socket.io/`, "/socket.io"]) {
      expect((await rawHttp(url).ask(`GET ${path}?${POLL}`)).body).toMatch(/^0\{"sid"/);
    }
  });

  test.each([
    ["POST /files", { ...BYTES, "upload-length": 10 ** 15 }, 413],
    [`PATCH /files/${"0".repeat(32)}`, { ...BYTES, "upload-offset": 0 }, 404],
    ["POST /v1/imports", { origin: "https://elsewhere.example" }, 403],
    ["POST /v1/imports", { "content-type": "application/json", "content-length": 10 ** 6 }, 413],
    ["PUT /v1/uploads", {}, 405],
  ])("%s with %o is refused before its body is asked for", async (line, headers, status) => {
    const answer = await (await connect()).ask(line, { "content-length": 5, ...EXPECT, ...headers });
    expect(answer.problem).toMatchObject({ status });
  });

  test("an accepted request is asked for its body", async () => {
    const http = await connect();
    expect((await http.ask("POST /files", { ...HELLO, ...EXPECT })).status).toBe(100);
    http.socket.write("hello");
    const id = (await http.next()).headers.location.slice(-32);
    const json = { "content-type": "application/json", "content-length": 2, ...EXPECT };
    expect((await http.ask(`POST /v1/uploads/${id}/links`, json)).status).toBe(100);
    http.socket.write("{}");
    expect((await http.next()).status).toBe(200);
    expect((await http.ask("POST /files", { ...TUS, ...EXPECT, "upload-length": 1 })).status).toBe(100);
    expect((await http.next()).status).toBe(201);
  });

  test.each([
    ["PUT /v1/uploads/abc", "GET, HEAD, DELETE, OPTIONS"],
    ["QUERY /v1/uploads", "GET, HEAD, DELETE, OPTIONS"],
    ["GET /v1/imports", "POST, OPTIONS"],
    ["POST /healthz", "GET, HEAD"],
    ["DELETE /siofu/client.js", "GET, HEAD"],
    ["QUERY /files", "POST, OPTIONS"],
    ["PROPFIND /files/abc", "HEAD, PATCH, DELETE, OPTIONS"],
  ])("%s gets 405 with Allow", async (line, allowed) => {
    const { problem, headers } = await (await connect()).ask(line, { "content-type": "application/json" });
    expect(problem).toMatchObject({ status: 405, code: "invalid_request" });
    expect(headers.allow.split(", ").sort()).toEqual(allowed.split(", ").sort());
  });

  test.each([
    [{ "content-type": "application/json" }, ""],
    [{ "content-type": "application/x-www-form-urlencoded", "content-length": 0 }, ""],
    [{ "content-type": "" }, ""],
    [{ "content-type": "application/json", "content-length": 4 }, "null"],
    [CHUNKED, END],
  ])("a route that takes no body accepts %o", async (headers, body) => {
    const http = await connect();
    const id = await uploadHello(http);
    expect((await http.ask(`POST /v1/uploads/${id}/links`, headers, body)).status).toBe(200);
    expect((await http.ask("OPTIONS /v1/uploads", headers, body)).status).toBe(204);
    expect((await http.ask(`DELETE /v1/uploads/${id}`, headers, body)).status).toBe(204);
  });

  test("a body that is not labelled as JSON is told how to be", async () => {
    const form = { "content-type": "application/x-www-form-urlencoded", "content-length": 2 };
    const { problem } = await (await connect()).ask("POST /v1/imports", form, "{}");
    expect(problem).toMatchObject({ status: 415, detail: expect.stringContaining("application/json") });
  });

  test("an empty chunked body is read before the answer, and bytes in its place are refused", async () => {
    const { url } = await start();
    const http = rawHttp(url);
    const id = await uploadHello(http);
    const partial = await uploadHello(http, { "upload-concat": "partial" });
    const requests = [
      [`PATCH /files/${id}`, { ...BYTES, "upload-offset": 5 }, 204, 413],
      ["POST /files", { ...TUS, "upload-length": 9 }, 201, 415],
      ["POST /files", { ...TUS, "upload-concat": `final;/files/${partial}/` }, 201, 400],
      [`DELETE /files/${id}/`, TUS, 204],
    ] as const;
    for (const [line, headers, ifEmpty, ifNot] of requests) {
      if (ifNot) {
        const refused = await rawHttp(url).ask(line, { ...headers, ...CHUNKED }, `5\r\nextra\r\n${END}`);
        expect(refused.status).toBe(ifNot);
      }
      expect((await http.ask(line, { ...headers, ...CHUNKED, ...EXPECT })).status).toBe(100);
      http.socket.write(END);
      expect(await http.next()).toMatchObject({ status: ifEmpty, headers: { connection: "keep-alive" } });
    }
  });

  test("a tus HEAD that a cache has turned into GET reports the offset", async () => {
    const http = await connect();
    const id = await uploadHello(http, { "upload-length": 9 });
    expect(await http.ask(`GET /files/${id}`, TUS)).toMatchObject({
      status: 200,
      headers: { "upload-offset": "5", "upload-length": "9", "cache-control": "no-store" },
    });
    expect((await http.ask(`GET /files/${id}`)).status).toBe(405);
  });
});

describe("the gateway's own server", () => {
  test("ignores a slash too many", async () => {
    const { url } = await startGateway();
    const http = rawHttp(url);
    const { location } = (await http.ask("POST //files/", HELLO, "hello")).headers;
    expect(location).toBe(`${url}/files/${location.slice(-32)}`);
    expect((await http.ask(`GET //v1/uploads/${location.slice(-32)}/content/`)).body).toBe("hello");
    for (const path of ["/v1/uploads/", "/healthz/"])
      expect((await http.ask(`GET ${path}`)).status).toBe(200);
  });

  test.each([
    ["GET /v1/uploads", { cookie: "a".repeat(200_000) }, 431, "128 KiB"],
    ["GET /v1/uploads", { "content-length": "many" }, 400, "Content-Length"],
    ["QUERY /nowhere", {}, 404, "no such route"],
    ["POST /nowhere", { "content-type": "application/json" }, 404, "no such route"],
    ["GET /v1/uploads/abc/nowhere", {}, 404, "no such route"],
  ])("answers a bad %s with a problem (%#)", async (line, headers, status, words) => {
    const { problem } = await rawHttp((await startGateway()).url).ask(line, headers);
    expect(problem).toMatchObject({ status, detail: expect.stringContaining(words) });
  });

  test("keeps no large Socket.IO handshake", async () => {
    const http = rawHttp((await startGateway()).url);
    const answer = await http.ask(`GET /socket.io/?${POLL} HTTP/1.0`, { cookie: "a".repeat(40_000) });
    expect(answer.status).toBe(403);
  });

  test("closes the longest idle connection at its limit, and none that is in use", async () => {
    const held = [];
    const server = createServer(({ url }, response) =>
      url === "/held" ? held.push(response) : response.end(),
    );
    limitIdleConnections(server, 2);
    const url = `http://127.0.0.1:${await listen(server)}`;
    defer(() => server.close().closeAllConnections());
    const busy = rawHttp(url);
    const heldAnswer = busy.send("GET /held");
    await until(() => held.length === 1);
    const used = rawHttp(url);
    await used.ask("GET /");
    const silent = [rawHttp(url), rawHttp(url)];
    await once(used.socket, "close");
    for (const each of silent) expect((await each.ask("GET /")).status).toBe(200);
    held[0].end();
    expect((await heldAnswer()).status).toBe(200);
  });
});

describe("an app", () => {
  const text = { "content-type": "text/plain", "content-length": 2 };

  test("keeps its own routes' answers to h2c, Expect and wrong methods", async () => {
    const { url } = await startApp((app) => app.put("/v1/uploads", async () => "the app's"));
    const http = rawHttp(url);
    expect((await http.ask("POST /echo", { ...text, ...H2C }, "hi")).body).toBe("hi");
    expect((await http.ask("PUT /v1/uploads")).body).toBe("the app's");
    expect(await http.ask("GET /echo")).toMatchObject({ status: 404, problem: undefined });
    expect((await http.ask("POST /nowhere", { ...text, ...EXPECT })).status).toBe(100);
  });

  test("keeps its own listeners for upgrades and Expect", async () => {
    const { url, app } = await startApp();
    app.server.on("upgrade", ({ url }, socket) => url === "/own" && socket.end("HTTP/1.1 101 Own\r\n\r\n"));
    app.server.on("checkContinue", (_request, response) => response.writeHead(417).end());
    expect((await rawHttp(url).ask("GET /own", H2C)).status).toBe(101);
    expect((await rawHttp(url).ask("POST /echo", { ...text, ...EXPECT })).status).toBe(417);
    await uploadHello(rawHttp(url), H2C);
    await (await connectWire(url)).put(Buffer.from("hello"));
  });

  test("with its own HTTP and Socket.IO servers passes on requests that offer h2c", async () => {
    const http = createServer((request, response) => gateway.handle(request, response));
    const io = new Server(http);
    defer(() => io.close());
    const gateway = await createGateway({ io, dataDir: await tempDir(), logLevel: "silent" });
    defer(() => gateway.close());
    await uploadHello(rawHttp(`http://127.0.0.1:${await listen(http)}`), H2C);
  });
});

test("a likely mistake in a query is named, and other unknown parameters are ignored", async () => {
  const http = rawHttp((await startGateway()).url);
  const id = await uploadHello(http);
  const mistakes = {
    "status=failed": "state",
    "State=failed": "state",
    "per_page=5": "limit",
    "page=2": "cursor",
  };
  for (const [query, meant] of Object.entries(mistakes)) {
    const { problem } = await http.ask(`GET /v1/uploads?${query}`);
    expect(problem).toMatchObject({ status: 400, detail: expect.stringContaining(`mean "${meant}"`) });
    expect((await http.ask(`GET /v1/uploads/${id}/content?${query}`)).body).toBe("hello");
  }
  for (const query of ["_=1712", "t=1&stage=prod", "page=home", "page=1", "state=completed&status=done"]) {
    expect((await http.ask(`GET /v1/uploads?${query}`)).body).toContain(id);
  }
});
