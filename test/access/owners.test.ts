import { pino } from "pino";
import { describe, expect, test } from "vitest";
import { SCHEMAS } from "../../src/transports/socket/schemas.ts";
import { JWT_SECRET, sharedStores, startGateway, tokenFor } from "../support/gateway.ts";
import { appSocketServer, checksum, connect, contentOf, http, json, outcome } from "./callers.ts";

const KEY = "the request key of ann";
const NO_SUCH_ID = "0".repeat(32);
const data = Buffer.from("0123456789");

const tokens = {
  ann: await tokenFor("ann"),
  bob: await tokenFor("bob"),
  admin: await tokenFor("backend", { admin: true }),
  bad: await tokenFor("ann", { secret: "not the gateway's secret, though as long", admin: true }),
  expired: await tokenFor("ann", { ttl: -5000 }),
};
const REFUSED = [
  ["no token", undefined, "unauthorized"],
  ["a bad token", tokens.bad, "unauthorized"],
  ["an expired token", tokens.expired, "token_expired"],
];

/** Each event, aimed at ann's unfinished upload, and what another owner gets for it. */
const EVENTS = {
  auth: [(_id, token = "") => ({ token }), "ok"],
  // A request key leads only to its sender's own upload, so bob makes a new one.
  open: [() => ({ version: 1, key: KEY, name: "b.txt", size: 3 }), "ok"],
  chunk: [(id) => ({ id, offset: 0, data: Buffer.from("xxxxxxxxxx") }), "not_open"],
  split: [(id) => ({ id }), "not_open"],
  join: [(id) => ({ id }), "not_found"],
  range: [(id) => ({ id, offset: 0, data: Buffer.from("xxxxxxxxxx") }), "not_open"],
  adopt: [(id) => ({ id, receipt: "0.10.0.0.0" }), "not_open"],
  leave: [(id) => ({ id }), "ok"],
  finish: [(id) => ({ id, crc32: "00000000" }), "not_open"],
  pause: [(id) => ({ id }), "not_found"],
  cancel: [(id) => ({ id }), "not_found"],
  watch: [(id) => ({ id }), "not_found"],
  unwatch: [(id) => ({ id }), "ok"],
};

let logged = "";

const logger = pino({ level: "debug" }, { write: (line) => (logged += line) });
const options = { ...(await sharedStores()).options, jwtSecret: [JWT_SECRET], logger };
// On an app's own Socket.IO server anyone can connect, so there each event has to defend itself.
const shared = await appSocketServer();
const [a, b] = await Promise.all([options, options, { ...options, io: shared.io }].map(startGateway));

const ann = await connect(a, tokens.ann);
const finished = await ann.put(data);
const unfinished = await ann.open({ key: KEY });
// From the gateway's own description, so that a new route cannot be forgotten here. tus has its own table.
const routes = Object.entries((await json(b, "GET /v1/openapi.json")).paths).flatMap(([path, methods]) =>
  Object.keys(methods).map((method) => `${method.toUpperCase()} ${path}`),
);

test("the tables cover every event and route", () => {
  expect(
    Object.keys(EVENTS)
      .map((name) => `partway:${name}`)
      .sort(),
  ).toEqual(Object.keys(SCHEMAS).sort());
  expect(routes).toEqual(expect.arrayContaining(["DELETE /v1/uploads/{id}", "POST /v1/webhooks/{id}/retry"]));
});

describe.each(REFUSED)("with %s", (_what, token, code) => {
  test("every route answers 401", async () => {
    for (const route of routes) {
      const response = await http(b, route.replace("{id}", finished.id), token);
      expect({ route, status: response.status }).toEqual({ route, status: 401 });
      // A link carries its own token, and its route reads no Authorization header.
      const expected = route === "GET /v1/files/{key}" ? "unauthorized" : code;
      if (!route.startsWith("HEAD")) expect(await response.json()).toMatchObject({ code: expected });
    }
  });

  test("the gateway's own server takes no connection", async () => {
    expect(await outcome(connect(b, token))).toBe(code);
    const inQuery = { query: { token }, transports: ["polling"] };
    expect(await outcome(connect(b, undefined, inQuery))).toBe(code);
  });

  test.each(Object.entries(EVENTS))(
    "%s is refused on an app's server",
    async (name, [request, forOthers]) => {
      const { ask } = await connect(shared, token);
      expect(await outcome(ask(name, request(unfinished.id, token)))).toBe(
        forOthers === "not_open" || name === "leave" ? forOthers : code,
      );
    },
  );
});

describe("to another owner, on another node", () => {
  test("every route answers as if the upload did not exist", async () => {
    for (const route of routes.filter((each) => each.includes("/v1/uploads/{id}"))) {
      const answers = [];
      for (const id of [NO_SUCH_ID, finished.id, unfinished.id]) {
        const response = await http(b, route.replace("{id}", id), tokens.bob);
        answers.push(`${route} ${response.status} ${await response.text()}`);
      }
      expect(answers[0]).toContain(`${route} ${route.endsWith("/confirm") ? 403 : 404}`);
      expect(answers).toEqual(Array(3).fill(answers[0]));
    }
  });

  test("lists are empty, and webhooks are out of reach", async () => {
    for (const query of ["", "?owner=ann"]) {
      expect((await json(b, `GET /v1/uploads${query}`, tokens.bob)).uploads).toEqual([]);
    }
    for (const route of routes.filter((each) => each.includes("/v1/webhooks/"))) {
      expect((await http(b, route.replace("{id}", "evt_1"), tokens.bob)).status).toBe(403);
    }
    expect(await outcome((await connect(b, tokens.bob)).ask("watch", { owner: "ann" }))).toBe("not_found");
  });

  test.each(Object.entries(EVENTS))("%s does not reach the upload", async (name, [request, expected]) => {
    for (const node of [a, b, shared]) {
      const reply = (await connect(node, tokens.bob)).ask(name, request(unfinished.id, tokens.bob));
      expect(await outcome(reply)).toBe(expected);
      expect(JSON.stringify(await reply.catch((error) => error))).not.toContain(unfinished.id);
    }
  });
});

describe("after all those attempts", () => {
  test("the owner carries on with a refreshed token, and both files are whole", async () => {
    const refreshed = await tokenFor("ann", { ttl: 7_200_000 });
    const { id } = unfinished;
    await ann.ask("chunk", { id, offset: 0, data: data.subarray(0, 4) });
    const onB = await connect(b, refreshed);
    expect(await onB.open({ key: KEY })).toMatchObject({ id, offset: 4 });
    await onB.ask("chunk", { id, offset: 4, data: data.subarray(4) });
    await onB.ask("finish", { id, crc32: checksum(data) });
    for (const upload of [finished, unfinished]) expect(await contentOf(b, upload, refreshed)).toEqual(data);
  });

  test("an admin lists, downloads and deletes anyone's upload", async () => {
    const { uploads } = await json(b, "GET /v1/uploads?owner=ann", tokens.admin);
    expect(uploads.map(({ id }) => id).sort()).toEqual([finished.id, unfinished.id].sort());
    expect(await contentOf(b, finished, tokens.admin)).toEqual(data);
    expect((await http(b, `DELETE /v1/uploads/${finished.id}`, tokens.admin)).status).toBe(204);
    expect((await http(a, `GET /v1/uploads/${finished.id}`, tokens.ann)).status).toBe(404);
  });

  test("the log holds no part of any token", () => {
    expect(logged).toContain("upload completed");
    for (const part of Object.values(tokens).flatMap((token) => token.split(".")))
      expect(logged).not.toContain(part);
  });
});
