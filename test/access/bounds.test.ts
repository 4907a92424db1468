import { randomUUID } from "node:crypto";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { ownerFolder } from "../../src/backend/index.ts";
import { startBackend } from "../jobs/backend.ts";
import { JWT_SECRET, sharedStores, startGateway, tokenFor } from "../support/gateway.ts";
import { MemoryStore } from "../support/memory-stores.ts";
import { until } from "../support/until.ts";
import { checksum, clientFor, connect, contentOf, http, json, outcome } from "./callers.ts";

const beforeStart = ({ name }) => (name === "moved" ? { key: "elsewhere/{id}" } : undefined);
const options = { ...(await sharedStores()).options, jwtSecret: JWT_SECRET, beforeStart };
const [a, b] = [await startGateway(options), await startGateway(options)];

/** A new owner's tokens for two tenants, of which one's name begins the other's, and each tenant's admin. */
async function tenants() {
  const owner = randomUUID();
  const [red, redder] = [{ prefix: "t/red" }, { prefix: "t/redder" }];
  return {
    owner,
    red: await tokenFor(owner, { grant: red }),
    redder: await tokenFor(owner, { grant: redder }),
    redAdmin: await tokenFor("backend", { admin: true, grant: red }),
  };
}

const put = async (token, fields = {}, gateway = a) => (await connect(gateway, token)).put("hello", fields);
const statusOf = async (...request) => (await http(b, ...request)).status;
const TUS = { "tus-resumable": "1.0.0" };

describe("one owner's tokens for two tenants", () => {
  test("page through their own uploads alone, by cursors that name no other", async () => {
    const { red, redder } = await tenants();
    const [own, others] = [[], []];
    for (let round = 0; round < 3; round++) {
      own.push((await put(red)).id);
      others.push((await put(redder)).id, (await put(redder)).id);
    }
    const listed = [];
    for (let query = "", page = 0; query !== undefined && page < 5; page++) {
      const { uploads, cursor } = await json(b, `GET /v1/uploads?limit=1${query}`, red);
      listed.push(...uploads.map(({ id }) => id));
      expect(others).not.toContain(cursor?.split("-")[1]);
      query = cursor ? `&cursor=${cursor}` : undefined;
    }
    expect(listed).toEqual(own.reverse());
  });

  test("hear of their own uploads alone, from another node", async () => {
    const { owner, red, redder, redAdmin } = await tenants();
    const watchers = [await connect(b, red), await connect(b, redAdmin)];
    for (const { ask } of watchers) await ask("watch", { owner });
    await put(redder);
    const own = [(await put(red, { name: "moved" })).id, (await put(red)).id];
    for (const { heard } of watchers) {
      await until(() => heard.update.some(({ id, state }) => id === own[1] && state === "completed"));
      expect(new Set(heard.update.map(({ id }) => id))).toEqual(new Set(own));
    }
  });

  test("hand over neither watches nor open uploads on one connection", async () => {
    const { red, redder } = await tenants();
    const link = await connect(a, red);
    await link.ask("watch");
    const { id } = await link.open();
    expect(await outcome(link.ask("pause", { id, token: redder }))).toBe("not_found");
    await link.ask("auth", { token: redder });
    expect(await outcome(link.ask("chunk", { id, offset: 0, data: Buffer.from("x") }))).toBe("not_open");
    expect(link.heard.unwatched).toHaveLength(1);
  });

  test("do not meet in one request key", async () => {
    const { red, redder } = await tenants();
    const key = randomUUID();
    const first = await put(red, { key });
    const link = await connect(b, redder);
    expect(await outcome(link.put("hello", { key }))).toBe("key_reused");
    expect(await outcome(link.ask("cancel", { key }))).toBe("not_found");
    expect(`${await contentOf(b, first, red)}`).toBe("hello");
  });

  test("join only their own partials", async () => {
    const { red, redder } = await tenants();
    const headers = { ...TUS, "upload-concat": "partial", "upload-length": "5" };
    const partial = await fetch(`${a.url}/files`, {
      method: "POST",
      headers: {
        ...headers,
        authorization: `Bearer ${red}`,
        "content-type": "application/offset+octet-stream",
      },
      body: "hello",
    });
    const final = { ...TUS, "upload-concat": `final;${partial.headers.get("location")}` };
    expect(await statusOf("POST /files", redder, final)).toBe(404);
    const id = (await http(b, "POST /files", red, final)).headers.get("location").split("/").pop();
    expect(`${await contentOf(b, { id }, red)}`).toBe("hello");
  });

  test("keep an upload that a start hook put outside the prefix", async () => {
    const { red, redder } = await tenants();
    const moved = await put(red, { name: "moved" });
    expect(moved.key).toBe(`elsewhere/${moved.id}`);
    expect(`${await contentOf(b, moved, red)}`).toBe("hello");
    expect(await statusOf(`GET /v1/uploads/${moved.id}`, redder)).toBe(404);
  });
});

describe("a tenant's admin", () => {
  test("erases an owner within the tenant alone, and no folder above it", async () => {
    const { owner, red, redder, redAdmin } = await tenants();
    const [gone, kept] = [await put(red), await put(redder)];
    expect(await statusOf("DELETE /v1/files?folder=t/", redAdmin)).toBe(404);
    expect(await statusOf(`DELETE /v1/uploads?owner=${owner}`, redAdmin)).toBe(202);
    await until(async () => (await statusOf(`GET /v1/uploads/${gone.id}`, red)) === 404);
    expect(`${await contentOf(b, kept, redder)}`).toBe("hello");
  });

  test("lists and retries the tenant's webhooks alone", async () => {
    const backend = await startBackend((response) => void response.writeHead(500).end());
    const webhooks = { webhookUrl: backend.url, webhookSecret: backend.secret, webhookRetryDelays: "1ms" };
    const gateway = await startGateway({ jwtSecret: JWT_SECRET, ...webhooks });
    const { red, redder, redAdmin } = await tenants();
    const own = await put(red, {}, gateway);
    await put(redder, {}, gateway);
    const failed = async (token) => (await json(gateway, "GET /v1/webhooks/failed", token)).webhooks;
    const admin = await tokenFor("backend", { admin: true });
    await until(async () => (await failed(admin)).length === 2);
    expect(await failed(redAdmin)).toMatchObject([{ data: { id: own.id } }]);
    for (const { id, data } of await failed(admin)) {
      const { status } = await http(gateway, `POST /v1/webhooks/${id}/retry`, redAdmin);
      expect(status).toBe(data.id === own.id ? 202 : 404);
    }
  });
});

test("a token for one store hears of no other store's uploads", async () => {
  const gateway = await startGateway({ jwtSecret: JWT_SECRET, objectStores: { eu: new MemoryStore() } });
  const eu = await tokenFor("ann", { grant: { store: "eu" } });
  const { ask, heard } = await connect(gateway, eu);
  await ask("watch");
  await put(await tokenFor("ann"), {}, gateway);
  const { id } = await put(eu, {}, gateway);
  await until(() => heard.update.length > 0);
  expect(heard.update[0].id).toBe(id);
});

describe("{owner} in a prefix", () => {
  test.each([
    ["ann+work@example.com", "ann%2Bwork@example.com"],
    ["ann/avatar", "ann%2Favatar"],
    ["..", "%2E."],
    ["$&{id}é", "%24%26%7Bid%7D%C3%A9"],
  ])("puts %s in the folder that ownerFolder names", async (owner, folder) => {
    const token = await tokenFor(owner, { grant: { prefix: "users/{owner}" } });
    const upload = await put(token);
    expect(ownerFolder(owner)).toBe(folder);
    expect(upload.key.split("/").slice(0, 2)).toEqual(["users", folder]);
    expect(`${await contentOf(b, upload, token)}`).toBe("hello");
  });

  test("is one segment, which no two owners share", () => {
    const isOwnFolder = (owner) =>
      decodeURIComponent(ownerFolder(owner)) === owner && !/^\.|[/\\]/.test(ownerFolder(owner));
    fc.assert(fc.property(fc.string({ unit: "binary", minLength: 1 }), isOwnFolder), { seed: 1 });
    for (const wrong of [undefined, "", 7, "\ud800"]) expect(() => ownerFolder(wrong)).toThrow(TypeError);
  });
});

describe("a drop link", () => {
  const dropLink = (owner) => tokenFor(owner, { grant: { read: false } });

  test("keeps two visitors' files of one name and size apart, and shows them to neither", async () => {
    const owner = randomUUID();
    const token = await dropLink(owner);
    const contents = ["a", "b"].map((letter) => letter.repeat(2_000_000));
    const uploads = await Promise.all(
      contents.map((text) => clientFor(a, token).upload(new File([text], "cv.pdf")).done),
    );
    const reader = await tokenFor(owner);
    for (const [index, upload] of uploads.entries()) {
      expect(`${await contentOf(b, upload, reader)}` === contents[index]).toBe(true);
    }
    expect(await json(b, "GET /v1/uploads", token)).toEqual({ uploads: [], cursor: null });
  });

  test("lets a visitor resume on another node", async () => {
    const token = await dropLink("inbox");
    const [first, second, key] = [await connect(a, token), await connect(b, token), randomUUID()];
    const { id } = await first.open({ key });
    await first.ask("chunk", { id, offset: 0, data: Buffer.from("01234") });
    await first.ask("pause", { id });
    expect(await second.open({ key })).toMatchObject({ id, offset: 5 });
    await second.ask("chunk", { id, offset: 5, data: Buffer.from("56789") });
    await second.ask("finish", { id, crc32: checksum("0123456789") });
    expect(`${await contentOf(b, { id }, await tokenFor("inbox"))}`).toBe("0123456789");
  });
});

test.each([{ confirmWithin: "1h" }, {}])(
  "only an admin deletes a confirmed file, with the grant %j",
  async (grant) => {
    const [ann, admin] = [await tokenFor("ann", { grant }), await tokenFor("backend", { admin: true })];
    const upload = await put(ann);
    expect(await statusOf(`POST /v1/uploads/${upload.id}/confirm`, admin)).toBe(200);
    expect(await statusOf(`DELETE /v1/uploads/${upload.id}`, ann)).toBe(403);
    expect(await statusOf(`DELETE /files/${upload.id}`, ann, TUS)).toBe(403);
    expect(`${await contentOf(b, upload, ann)}`).toBe("hello");
    expect(await statusOf(`DELETE /v1/uploads/${upload.id}`, admin)).toBe(204);
  },
);
