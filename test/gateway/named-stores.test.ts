import { createServer } from "node:http";
import { HeadObjectCommand } from "@aws-sdk/client-s3";
import sharp from "sharp";
import { expect, test, vi } from "vitest";
import { listen } from "../../infra/ports.ts";
import { unknownVariables } from "../../src/gateway/settings/read.ts";
import { createGateway } from "../../src/index.ts";
import { appOf, bodyOf, refusalOf } from "../files/library.ts";
import { defer } from "../support/cleanup.ts";
import { JWT_SECRET, startGateway } from "../support/gateway.ts";
import { isPermanentNote } from "../support/keys.ts";
import { MemoryStore } from "../support/memory-stores.ts";
import { spawnPartway } from "../support/processes.ts";
import { built, redisSpace, s3Bucket } from "../support/services.ts";
import { tempDir } from "../support/temp.ts";
import { until } from "../support/until.ts";

/** A fresh bucket as a named store: its entry in the setting, and the variables with its keys. */
async function namedBucket(name: string, endpoint?: string) {
  const bucket = await s3Bucket();
  const env = {
    [`PARTWAY_STORE_${name.toUpperCase()}_ACCESS_KEY_ID`]: bucket.credentials.accessKeyId,
    [`PARTWAY_STORE_${name.toUpperCase()}_SECRET_ACCESS_KEY`]: bucket.credentials.secretAccessKey,
  };
  for (const [variable, value] of Object.entries(env)) vi.stubEnv(variable, value);
  defer(() => vi.unstubAllEnvs());
  const entry = `${name}=s3://${bucket.bucket}?region=${bucket.region}&endpoint=${endpoint ?? bucket.endpoint}`;
  return { ...bucket, entry, variables: env };
}

async function brokenEndpoint() {
  const server = createServer((_request, response) => response.writeHead(503).end());
  defer(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${await listen(server)}`;
}

test("checks, thumbnails, links and erasing all follow a file's store", async () => {
  await built();
  const [main, eu] = [await namedBucket("main"), await namedBucket("eu")];
  const { url: redisUrl, prefix: redisPrefix } = redisSpace();
  const gateway = await startGateway({
    ...{ stores: [main.entry, eu.entry], defaultStore: "main", redisUrl, redisPrefix, jwtSecret: JWT_SECRET },
    beforeComplete: async ({ url }) => ({ result: (await bodyOf(await fetch(url))).length }),
  });
  const app = appOf(gateway);
  const picture = await sharp({ create: { width: 8, height: 6, channels: 3, background: "red" } })
    .png()
    .toBuffer();
  const object = { cacheControl: "max-age=60", metadata: { title: "报告" } };
  const upload = await app.send(picture, {
    name: "a.png",
    type: "image/png",
    grant: { store: "eu", object },
  });
  const { id, key } = upload;
  expect(upload).toMatchObject({ store: "eu", result: picture.length });
  expect(await eu.client.send(new HeadObjectCommand({ Bucket: eu.bucket, Key: key }))).toMatchObject({
    CacheControl: "max-age=60",
    Metadata: { title: "=?UTF-8?B?5oql5ZGK?=", "partway-upload": id },
  });

  await until(async () => (await app.admin("GET", `/v1/uploads/${id}/thumbnail`)).ok);
  expect(await bodyOf(await app.admin("GET", `/v1/uploads/${id}/content?redirect`))).toEqual(picture);
  expect(await bodyOf(await app.get(key, { store: "eu" }))).toEqual(picture);
  expect((await app.get(key, { store: "eu", variant: "thumbnail" })).status).toBe(200);
  expect(await refusalOf(await app.get(key))).toBe("404 not_found");
  expect(await refusalOf(await app.get(key, { store: "mars" }))).toBe("400 invalid_request");
  expect(await main.keys()).toEqual([]);

  const other = await app.send("other");
  expect(other.store).toBe("main");
  expect(await refusalOf(await app.erase(key))).toBe("404 not_found");
  expect((await app.admin("DELETE", "/v1/files?folder=uploads&store=eu")).status).toBe(202);
  await until(async () => (await eu.keys()).length === 0);
  // The erasure's steps and its receipt are kept in the default store.
  await expect
    .poll(async () => (await main.keys()).filter((key) => !isPermanentNote(key)), { timeout: 30_000 })
    .toEqual([other.key]);
  expect((await app.admin("DELETE", `/v1/files/${other.key}?store=main`)).status).toBe(204);
});

test("a node starts, is ready and serves the other stores while its default store is down", async () => {
  const [down, eu] = [await namedBucket("down", await brokenEndpoint()), await namedBucket("eu")];
  const warn = vi.fn();
  const logger = { debug() {}, info() {}, warn, error() {} };
  const stores = [down.entry, eu.entry];
  const gateway = await startGateway({ stores, defaultStore: "down", jwtSecret: JWT_SECRET, logger });
  expect((await fetch(`${gateway.url}/readyz`)).status).toBe(200);
  const { key } = await appOf(gateway).send("hello", { grant: { store: "eu" } });
  expect(`${await eu.read(key)}`).toBe("hello");
  await until(() => warn.mock.calls.some(([fields]) => fields.store === "down"));
});

test("an app passes stores of its own, as the default and by name", async () => {
  const [objectStore, cold] = [new MemoryStore(), new MemoryStore()];
  const app = appOf(await startGateway({ objectStore, objectStores: { cold }, jwtSecret: JWT_SECRET }));
  const [first, second] = [await app.send("one"), await app.send("two", { grant: { store: "cold" } })];
  expect([`${objectStore.objects.get(first.key).data}`, `${cold.objects.get(second.key).data}`]).toEqual([
    "one",
    "two",
  ]);
  expect(await (await app.admin("GET", `/v1/uploads/${second.id}/content`)).text()).toBe("two");
});

test("attributes that a store cannot hold are refused at open, and can never replace the label", async () => {
  const eu = await namedBucket("eu");
  const app = appOf(await startGateway({ stores: [eu.entry], jwtSecret: JWT_SECRET }));
  const refused = (grant) =>
    expect(app.send("x", { grant })).rejects.toMatchObject({ code: "invalid_request" });
  await refused({ store: "eu", object: { metadata: { "Partway-Upload": "x" } } });
  await refused({ store: "eu", object: { metadata: { long: "x".repeat(3000) } } });
  await refused({ object: { cacheControl: "no-store" } });
  // The trial at start-up has an object there for a moment.
  await expect.poll(() => eu.keys(), { timeout: 10_000 }).toEqual([]);
});

test.each([
  [{ stores: "s3://bucket" }, /name=URL/],
  [{ stores: "eu=s3://id:hunter2@bucket" }, /^(?!.*hunter2).*Store eu: .*no secret/],
  [{ stores: "eu-west=s3://one,EU_west=s3://two" }, /Two stores have one name/],
  [{ stores: "eu=s3://bucket", defaultStore: "us" }, /"us", which is not a name in stores/],
  [{ stores: "eu=s3://bucket", defaultStore: "eu", s3Bucket: "old" }, /each name the default store/],
  [{ stores: "eu=s3://bucket", redisUrl: "redis://127.0.0.1" }, /needs s3Bucket or defaultStore/],
])("the settings %j are refused", (options, message) =>
  expect(createGateway(options)).rejects.toThrow(message),
);

test("a secret for a store that is not in the settings is pointed out", () => {
  const env = {
    PARTWAY_STORES: "eu=s3://bucket",
    PARTWAY_STORE_EU_ACCESS_KEY_ID: "a",
    PARTWAY_STORE_US_ACCESS_KEY_ID: "b",
  };
  expect(unknownVariables(env)).toEqual([expect.stringMatching(/^PARTWAY_STORE_US_/)]);
});

test("doctor tries each store, also after one has failed", async () => {
  const [down, eu] = [await namedBucket("down", await brokenEndpoint()), await namedBucket("eu")];
  const env = { ...down.variables, ...eu.variables, PARTWAY_STORES: `${down.entry},${eu.entry}` };
  const doctor = await spawnPartway(["doctor", "--data-dir", await tempDir()], env);
  expect((await doctor.exited).code).toBe(1);
  expect(doctor.stdout()).toMatch(/FAIL.*the store down.*ok .*the store eu.*ok +Read the same bytes back/s);
  expect(await eu.keys()).toEqual([]);
});
