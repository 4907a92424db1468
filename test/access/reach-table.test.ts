import { createServer } from "node:http";
import Fastify from "fastify";
import { exportJWK, generateKeyPair, SignJWT } from "jose";
import { describe, expect, test } from "vitest";
import { listen } from "../../infra/ports.ts";
import { fastifyPartway, signLinkToken } from "../../src/index.ts";
import { SCHEMAS } from "../../src/transports/socket/schemas.ts";
import { rawClient } from "../siofu/app.ts";
import { defer } from "../support/cleanup.ts";
import { JWT_SECRET, tokenFor } from "../support/gateway.ts";
import { MemoryStore } from "../support/memory-stores.ts";
import { tempDir } from "../support/temp.ts";
import { appSocketServer, connect, http, json, outcome } from "./callers.ts";

const audience = "uploads";
const { publicKey, privateKey } = await generateKeyPair("ES256");
const keys = JSON.stringify({ keys: [await exportJWK(publicKey)] });
const provider = createServer((_request, response) => response.end(keys));
defer(() => void provider.close());

// On an app's own Socket.IO server anyone can connect, so there each event has to defend itself.
const sockets = await appSocketServer();
const app = Fastify({ forceCloseConnections: true });
const registered = new Set<string>();
app.addHook("onRoute", ({ method, url }) => {
  for (const each of [method].flat()) registered.add(`${each} ${url}`);
});
await app.register(fastifyPartway, {
  dataDir: await tempDir(),
  objectStores: { eu: new MemoryStore(), us: new MemoryStore() },
  io: sockets.io,
  jwtSecret: JWT_SECRET,
  jwksUrl: `http://127.0.0.1:${await listen(provider)}`,
  jwtAudience: audience,
  imports: true,
  beforeComplete() {},
});
defer(() => app.close());
const gateway = { url: await app.listen({ host: "127.0.0.1", port: 0 }) };

const HOME = { prefix: "t/red", store: "eu" };
const user = (owner, grant?, more = {}) => tokenFor(owner, { audience, grant, ...more });
const admin = (grant?) => user("backend", grant, { admin: true });
const fromProvider = (scope, aud = audience) =>
  new SignJWT({ sub: "eve", scope, aud })
    .setProtectedHeader({ alg: "ES256" })
    .setExpirationTime("1h")
    .sign(privateKey);
const all = async (tokens) =>
  Promise.all(Object.entries(tokens).map(async ([name, token]) => [name, await token]));

/** Every kind of credential, by how it stands to an upload of ann's in HOME. The tables have these columns. */
const CREDENTIALS = {
  nobody: await all({
    "no token": undefined,
    "a forged token": user("ann", {}, { secret: "x".repeat(32), admin: true }),
    "an expired token": user("ann", {}, { ttl: -5000 }),
    "a link token": signLinkToken({ secret: JWT_SECRET, audience, folder: "t/red", store: "eu" }),
    "a token for another API": fromProvider("partway:admin", "billing"),
  }),
  outsider: await all({
    "another owner": user("bob", HOME),
    "another prefix": user("ann", { prefix: "t/blue" }),
    "a prefix that is only the start of the name": user("ann", { prefix: "t/re" }),
    "another store": user("ann", { ...HOME, store: "us" }),
    "another API's admin": fromProvider("read admin"),
  }),
  foreignAdmin: await all({
    "an admin of another prefix": admin({ prefix: "t/re" }),
    "an admin of another store": admin({ store: "us" }),
  }),
  visitor: await all({
    "read: false": user("ann", { ...HOME, read: false }),
    "read: false, as an admin": user("ann", { read: false }, { admin: true }),
  }),
  owner: await all({ "the same grant": user("ann", HOME), "no grant": user("ann") }),
  admin: await all({
    "an admin": admin(),
    "an admin of a wider prefix": admin({ prefix: "t", store: "eu" }),
    "an admin from the JWKS": fromProvider("read partway:admin"),
  }),
};
const STANDINGS = Object.keys(CREDENTIALS);

const TUS = { "tus-resumable": "1.0.0" };
const DRAFT = { "upload-draft-interop-version": "6" };
const TUS_PATCH = { ...TUS, "upload-offset": "0", "content-type": "application/offset+octet-stream" };
const DRAFT_PATCH = {
  ...DRAFT,
  "upload-offset": "0",
  "upload-complete": "?0",
  "content-type": "application/partial-upload",
};
const IMPORT = { headers: { "content-type": "application/json" }, body: '{"url": "not a URL"}' };

/** A route, the path that aims it at ann's `done` or `open` upload, and the status for each standing. */
// biome-ignore format: a table
const ROUTES = [
  ["GET /v1/uploads",                "/v1/uploads?owner=ann",               [401, 200, 200, 200, 200, 200]],
  ["GET /v1/uploads/:id",            "/v1/uploads/{done}",                  [401, 404, 404, 403, 200, 200]],
  ["GET /v1/uploads/:id/content",    "/v1/uploads/{done}/content",          [401, 404, 404, 403, 200, 200]],
  ["GET /v1/uploads/:id/thumbnail",  "/v1/uploads/{done}/thumbnail",        [401, 404, 404, 403, 404, 404]],
  ["GET /v1/uploads/:id/unchecked",  "/v1/uploads/{done}/unchecked?link=x", [401, 401, 401, 401, 401, 401]],
  ["POST /v1/uploads/:id/links",     "/v1/uploads/{done}/links",            [401, 404, 404, 403, 200, 200]],
  ["POST /v1/uploads/:id/confirm",   "/v1/uploads/{done}/confirm?owner=ann",[401, 403, 404, 403, 403, 200]],
  ["DELETE /v1/uploads/:id",         "/v1/uploads/{done}",                  [401, 404, 404, 403, 204, 204]],
  ["DELETE /v1/uploads/:id",         "/v1/uploads/{open}",                  [401, 404, 404, 204, 204, 204]],
  ["GET /v1/files/*",                "/v1/files/{key}",                     [401, 401, 401, 401, 401, 401]],
  ["DELETE /v1/files/*",             "/v1/files/{key}?store=eu",            [401, 403, 404, 403, 403, 204]],
  ["DELETE /v1/files",               "/v1/files?folder={folder}&store=eu",  [401, 403, 404, 403, 403, 202]],
  ["DELETE /v1/uploads",             "/v1/uploads?owner=cy",                [401, 403, 202, 403, 403, 202]],
  ["GET /v1/erasures/:id",           "/v1/erasures/{erasure}",              [401, 403, 404, 403, 403, 200]],
  ["POST /v1/imports",               "/v1/imports",                         [401, 400, 400, 403, 400, 400], IMPORT],
  ["GET /v1/webhooks/failed",        "/v1/webhooks/failed",                 [401, 403, 200, 403, 403, 200]],
  ["POST /v1/webhooks/:id/retry",    "/v1/webhooks/evt_1/retry",            [401, 403, 404, 403, 403, 404]],
  ["POST /files",                    "/files",        [401, 201, 201, 201, 201, 201], { headers: { ...TUS, "upload-length": "1" } }],
  ["HEAD /files/*",                  "/files/{open}", [401, 404, 404, 200, 200, 200], { headers: TUS }],
  ["PATCH /files/*",                 "/files/{open}", [401, 404, 404, 204, 204, 204], { headers: TUS_PATCH, body: "x" }],
  ["DELETE /files/*",                "/files/{open}", [401, 404, 404, 204, 204, 204], { headers: TUS }],
  ["DELETE /files/*",                "/files/{done}", [401, 404, 404, 403, 204, 204], { headers: TUS }],
  ["POST /files",                    "/files",        [401, 201, 201, 201, 201, 201], { headers: { ...DRAFT, "upload-complete": "?0" } }],
  ["GET /files/*",                   "/files/{open}", [401, 404, 404, 204, 204, 204], { headers: DRAFT }],
  ["PATCH /files/*",                 "/files/{open}", [401, 404, 404, 201, 201, 201], { headers: DRAFT_PATCH, body: "x" }],
  ["DELETE /files/*",                "/files/{open}", [401, 404, 404, 204, 204, 204], { headers: DRAFT }],
];

/** Routes that have nothing of any user: preflights, public files, and methods that are only there to be refused. */
const WITHOUT_DATA = [
  /^OPTIONS /,
  /^(GET|HEAD) \/(v1\/openapi\.json|healthz|readyz|partway\/.*|siofu\/.*)$/,
  /^(POST|PUT|PATCH) \/(v1\/)?files\/\*$/,
  /^(GET|HEAD|PUT|PATCH|DELETE) \/files$/,
];

const [NO, OK, GONE, SHUT, DENIED] = ["unauthorized", "ok", "not_found", "not_open", "forbidden"];
const bytes = { offset: 0, data: Buffer.from("x") };

/** An event, its request about ann's unfinished upload, and the outcome for each standing. */
// biome-ignore format: a table
const EVENTS = [
  ["auth",    (_, token = "") => ({ token }),                            [NO, OK, OK, OK, OK, OK]],
  ["open",    () => ({ version: 1, key: crypto.randomUUID(), name: "a", size: 1 }), [NO, OK, OK, OK, OK, OK]],
  ["chunk",   (id) => ({ id, ...bytes }),                                Array(6).fill(SHUT)],
  ["split",   (id) => ({ id }),                                          Array(6).fill(SHUT)],
  ["range",   (id) => ({ id, ...bytes }),                                Array(6).fill(SHUT)],
  ["adopt",   (id) => ({ id, receipt: "0.10.0.0.0" }),                   Array(6).fill(SHUT)],
  ["finish",  (id) => ({ id, crc32: "00000000" }),                       Array(6).fill(SHUT)],
  ["leave",   (id) => ({ id }),                                          Array(6).fill(OK)],
  ["join",    (id) => ({ id }),                                          [NO, GONE, GONE, OK, OK, OK]],
  ["pause",   (id) => ({ id }),                                          [NO, GONE, GONE, DENIED, OK, OK]],
  ["cancel",  (id) => ({ id }),                                          [NO, GONE, GONE, OK, OK, OK]],
  ["watch",   (id) => ({ id }),                                          [NO, GONE, GONE, DENIED, OK, OK]],
  ["watch",   () => ({}),                                                [NO, OK, OK, DENIED, OK, OK]],
  ["unwatch", (id) => ({ id }),                                          [NO, OK, OK, OK, OK, OK]],
];

const annsToken = await user("ann", HOME);
const ann = await connect(sockets, annsToken);

// The admin of a wider prefix reads only the receipts of erasures that were asked for with its own bounds.
const { id: erasure } = await json(
  gateway,
  "DELETE /v1/uploads?owner=cy",
  await admin({ prefix: "t", store: "eu" }),
);

async function targets() {
  const done = await ann.put("0123456789", { name: "secret.txt" });
  const { id } = await ann.open({ name: "secret.txt", size: 50_000_000 });
  await ann.ask("split", { id });
  return { done, open: (await ann.ask("pause", { id })).upload };
}

/** Asks with every credential. One that is out of reach must learn nothing and change nothing. */
async function tryAll(expected, ask) {
  const untouched = await targets();
  for (const [column, standing] of STANDINGS.entries()) {
    const mayChange = column >= STANDINGS.indexOf("visitor");
    for (const [credential, token] of CREDENTIALS[standing]) {
      const { result, text } = await ask(token, mayChange ? await targets() : untouched);
      expect({ credential, result }).toEqual({ credential, result: expected[column] });
      if (column <= STANDINGS.indexOf("visitor"))
        expect(text, credential).not.toMatch(/secret\.txt|c2VjcmV0/);
    }
  }
  for (const upload of Object.values(untouched)) {
    expect(await json(gateway, `GET /v1/uploads/${upload.id}`, annsToken)).toEqual(upload);
  }
}

test("every route and event has a row", () => {
  const rows = ROUTES.map(([route]) => route);
  const hasRow = (route) => rows.includes(route) || rows.includes(route.replace(/^HEAD/, "GET"));
  const needsRow = (route) => !WITHOUT_DATA.some((pattern) => pattern.test(route));
  expect([...registered].filter((route) => needsRow(route) && !hasRow(route))).toEqual([]);
  expect(rows.filter((route) => !registered.has(route))).toEqual([]);
  expect(new Set(EVENTS.map(([name]) => `partway:${name}`))).toEqual(new Set(Object.keys(SCHEMAS)));
});

describe("each credential gets what its column says", () => {
  test.for(ROUTES)("%s, as %s", ([route, path, expected, { headers, body } = {}]) =>
    tryAll(expected, async (token, { done, open }) => {
      const values = {
        erasure,
        done: done.id,
        open: open.id,
        key: done.key,
        folder: done.key.replace(/[^/]+$/, ""),
      };
      const response = await fetch(gateway.url + path.replace(/\{(\w+)\}/g, (_, name) => values[name]), {
        method: route.split(" ")[0],
        headers: { ...headers, ...(token && { authorization: `Bearer ${token}` }) },
        body,
      });
      return { result: response.status, text: [...response.headers] + (await response.text()) };
    }),
  );

  test.for(EVENTS)("the event %s", ([name, request, expected]) =>
    tryAll(expected, async (token, { open }) => {
      const { ask, socket } = await connect(sockets, token);
      const reply = ask(name, request(open.id, token));
      const result = (await outcome(reply)).replace("token_expired", NO);
      socket.close();
      return { result, text: JSON.stringify(await reply.catch((error) => error)) };
    }),
  );
});

test("a drop link's visitor is not told the metadata of a tus upload", async () => {
  const [[, visitor]] = CREDENTIALS.visitor;
  const metadata = { "upload-length": "5", "upload-metadata": `filename ${btoa("secret.txt")}` };
  const { headers } = await http(gateway, "POST /files", visitor, { ...TUS, ...metadata });
  const head = (token) => http(gateway, `HEAD /files/${headers.get("location").slice(-32)}`, token, TUS);
  expect(Object.fromEntries((await head(annsToken)).headers)).toMatchObject(metadata);
  const told = (await head(visitor)).headers;
  expect([told.get("upload-offset"), told.get("upload-metadata")]).toEqual(["0", null]);
});

test("socketio-file-upload's events need a token, and reach no upload by its id", () =>
  tryAll(["error", ...Array(5).fill("ready")], async (token, { open, done }) => {
    const { ask, socket } = await rawClient(sockets.url, { auth: { token } });
    const chunk = await ask("progress", { id: open.id, content: Buffer.from("x") });
    const end = await ask("done", { id: done.id, interrupt: true });
    expect([chunk.action, end.action]).toEqual(["error", "error"]);
    const start = await ask("start", { id: open.id, name: "a", size: 1 });
    socket.close();
    return { result: start.action, text: JSON.stringify([chunk, end, start]) };
  }));
