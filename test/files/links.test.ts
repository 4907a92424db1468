import { readdir, readFile, writeFile } from "node:fs/promises";
import { createServer, get as rawGet } from "node:http";
import { join } from "node:path";
import Fastify from "fastify";
import { exportJWK, generateKeyPair, SignJWT } from "jose";
import sharp from "sharp";
import { beforeAll, describe, expect, test } from "vitest";
import { listen } from "../../infra/ports.ts";
import { linkCommand } from "../../src/cli/link.ts";
import { fastifyPartway, signLink, signLinkToken } from "../../src/index.ts";
import { DiskStore } from "../../src/storage/disk/store.ts";
import { defer } from "../support/cleanup.ts";
import { stopDate } from "../support/clock.ts";
import { JWT_SECRET, startGateway, tokenFor } from "../support/gateway.ts";
import { bytesOf } from "../support/memory-stores.ts";
import { tcpProxy } from "../support/tcp-proxy.ts";
import { tempDir } from "../support/temp.ts";
import { until } from "../support/until.ts";
import { connectWire } from "../support/wire.ts";
import { appOf, oldLabel, refusalOf, startLibrary, startSharedLibrary } from "./library.ts";

const OTHER_SECRET = "another secret that is also over 32 bytes long";
const PAGE = "<html><script>alert(1)</script></html>";

const sign = (claims: object, key = Buffer.from(JWT_SECRET), header = { alg: "HS256" }) =>
  new SignJWT({ exp: Math.floor(Date.now() / 1000) + 600, ...claims }).setProtectedHeader(header).sign(key);

/** The status for a path that is sent as it stands, which fetch would tidy first. */
const statusOfPath = (url: string, path: string) =>
  new Promise((resolve, reject) => {
    rawGet(url, { path, agent: false }, (response) => resolve(response.resume().statusCode)).on(
      "error",
      reject,
    );
  });

describe.each([
  ["on S3", startSharedLibrary],
  ["in embedded mode", startLibrary],
])("a link %s", (_where, start) => {
  let app: Awaited<ReturnType<typeof startLibrary>>;
  beforeAll(async () => {
    app = await start({ keyTemplate: "{owner}/{id}/{name}", thumbnails: false });
  });

  test("serves a file whole, in ranges and conditionally, to be cached until it expires", async () => {
    const { key } = await app.send("0123456789", {
      owner: "auth0|é",
      name: "Menü 1+1.mp4",
      type: "video/mp4",
    });
    const whole = await app.get(key, { ttl: 600_000 });
    expect(await whole.text()).toBe("0123456789");
    expect(Object.fromEntries(whole.headers)).toMatchObject({
      "content-type": "video/mp4",
      "content-disposition": expect.stringMatching(/^inline; .*Men%C3%BC%201%2B1\.mp4$/),
      "cache-control": expect.stringMatching(/^private, max-age=(5\d\d|600)$/),
      "x-content-type-options": "nosniff",
    });
    const ask = (headers, method = "GET") => app.get(key, {}, { headers, method });
    const part = await ask({ range: "bytes=2-4" });
    expect([part.status, part.headers.get("content-range"), await part.text()]).toEqual([
      206,
      "bytes 2-4/10",
      "234",
    ]);
    expect((await ask({ "if-none-match": whole.headers.get("etag") })).status).toBe(304);
    expect((await ask({}, "HEAD")).headers.get("content-length")).toBe("10");
    const outside = await ask({ range: "bytes=10-" });
    expect([outside.status, outside.headers.get("cache-control")]).toEqual([416, "no-store"]);
    const saved = await app.get(key, { download: true, name: "my\r\nfilm.mp4" });
    expect(saved.headers.get("content-disposition")).toMatch(/^attachment; filename="?my__film.mp4"?$/);
    expect(await (await app.get((await app.send("")).key)).text()).toBe("");
  });

  test("for a folder opens whole segments only", async () => {
    const [red, reddish] = [await app.send("r", { owner: "red" }), await app.send("d", { owner: "reddish" })];
    for (const folder of ["red", "red/"]) {
      const token = await sign({ partway: { folder } });
      expect(await (await fetch(`${app.url}/v1/files/${red.key}?token=${token}`)).text()).toBe("r");
      expect(await refusalOf(await fetch(`${app.url}/v1/files/${reddish.key}?token=${token}`))).toBe(
        "403 forbidden",
      );
      for (const odd of ["..", "%2e%2e", "..%2f.", "..%5c", "%00", "%zz", "%c0%ae%c0%ae"]) {
        expect(await statusOfPath(app.url, `/v1/files/red/${odd}/${reddish.key}?token=${token}`), odd).toBe(
          400,
        );
      }
      expect(await statusOfPath(app.url, `/v1/files/red/%252e%252e/${reddish.key}?token=${token}`)).toBe(404);
    }
    expect((await app.get(red.key, { folder: "red" })).status).toBe(200);
  });

  test("is refused if its token is forged, expired or of another kind, and opens nothing else", async () => {
    const { key, id } = await app.send("secret");
    const partway = { file: key };
    const refusals = [
      ["", "401 unauthorized"],
      ["nonsense", "401 unauthorized"],
      [await sign({ partway }, Buffer.from(OTHER_SECRET)), "401 unauthorized"],
      [`${btoa('{"alg":"none"}')}.${(await sign({ partway })).split(".")[1]}.`, "401 unauthorized"],
      [await sign({ partway, exp: 1 }), "401 token_expired"],
      [await sign({ partway, exp: Math.floor(Date.now() / 1000) - 1 }), "401 token_expired"],
      [await sign({ partway, exp: undefined }), "401 unauthorized"],
      [await sign({ partway, sub: "alice" }), "401 unauthorized"],
      [await tokenFor("alice", { admin: true }), "401 unauthorized"],
      [await sign({ partway: { file: key.slice(0, -1) } }), "403 forbidden"],
    ];
    const badClaims = [
      {},
      { folder: "" },
      { folder: "/" },
      { folder: ".partway/" },
      { file: key, folder: "alice" },
    ];
    for (const bad of badClaims) refusals.push([await sign({ partway: bad }), "401 unauthorized"]);
    for (const [token, expected] of refusals) {
      const response = await fetch(`${app.url}/v1/files/${key}?token=${token}`);
      expect([await refusalOf(response), response.headers.get("cache-control")], token).toEqual([
        expected,
        "no-store",
      ]);
    }
    const token = await sign({ partway, scope: "admin" });
    const headers = { authorization: `Bearer ${token}` };
    expect((await fetch(`${app.url}/v1/uploads/${id}/content`, { headers })).status).toBe(401);
    expect((await fetch(await app.link(key), { method: "DELETE", headers })).status).toBe(401);
    await expect(connectWire(app.url, { auth: { token } })).rejects.toThrow();
  });

  test.each([
    ["text/html", "application/octet-stream", "attachment"],
    ["image/svg+xml", "application/octet-stream", "attachment"],
    ["video/x+xml", "application/octet-stream", "attachment"],
    ["text/javascript", "application/octet-stream", "attachment"],
    ["text/plain", "text/plain", "attachment"],
    ["image/png", "image/png", "inline"],
    ["application/pdf", "application/pdf", "inline"],
  ])("serves a page that was declared as %s as %s, by a redirect too", async (type, served, disposition) => {
    const link = await app.link((await app.send(PAGE, { type, name: "page.html" })).key);
    for (const url of [link, `${link}&redirect`]) {
      const response = await fetch(url);
      expect(response.redirected).toBe(url !== link && "bucket" in app);
      expect(response.headers.get("content-type")).toBe(served);
      expect(response.headers.get("content-disposition")).toMatch(new RegExp(`^${disposition};`));
      expect(await response.text()).toBe(PAGE);
    }
  });
});

test("a link needs no record, and reaches nothing but users' files", async () => {
  const app = await startSharedLibrary();
  const upload = await app.send("kept");
  await app.forget(upload);
  expect(await (await app.get(upload.key)).text()).toBe("kept");

  await app.plant("backups/db.sql", "foreign");
  await app.plant("backups/odd", "foreign", { uploadId: "../x", stamp: "../y" });
  for (const key of ["backups/db.sql", "backups/odd", "backups/none"]) {
    expect(await refusalOf(await app.get(key))).toBe("404 not_found");
    expect(await refusalOf(await app.erase(key))).toBe("404 not_found");
  }
  for (const key of [`.partway/partials/${upload.id}`, `backups/.thumbnail-${upload.id}.webp`]) {
    await app.plant(key, "scratch", oldLabel(key));
    expect(await refusalOf(await app.get(key))).toBe("401 unauthorized");
    expect(await refusalOf(await app.erase(key))).toBe("400 invalid_request");
  }
  const token = await sign({ partway: { folder: "backups" } });
  expect(
    (await fetch(`${app.url}/v1/files/backups/.thumbnail-${upload.id}.webp?token=${token}`)).status,
  ).toBe(400);
  expect(await app.bucket.keys()).toHaveLength(5);
});

test("a link works while Redis is away, and until a deletion has been answered as done", async () => {
  const app = await startSharedLibrary({ beforeStart: () => ({ key: "fixed" }) });
  const { id } = await app.send("text");
  const redis = await tcpProxy(app.options.redisUrl);
  const other = await app.addNode({ redisUrl: redis.url });
  redis.refusing = true;
  redis.cut();
  expect(await (await other.get("fixed")).text()).toBe("text");
  redis.refusing = false;

  const lock = app.s3.fail("DeleteObject", { status: 403 });
  expect(await refusalOf(await app.admin("DELETE", `/v1/uploads/${id}`))).toBe("503 unavailable");
  lock.release();
  expect((await app.erase("fixed")).status).toBe(204);
  expect(await refusalOf(await app.get("fixed"))).toBe("404 not_found");
});

test("a file is not served while its finish hook decides", async () => {
  const answers = [];
  const app = await startLibrary({
    keyTemplate: "checked/{id}",
    async beforeComplete({ id }) {
      answers.push(await refusalOf(await app.get(`checked/${id}`)));
    },
  });
  const { key } = await app.send("passed");
  expect([answers, await (await app.get(key)).text()]).toEqual([["404 not_found"], "passed"]);
});

test("the bytes of a file that takes the key during a request are not served", async () => {
  const app = await startSharedLibrary({ beforeStart: () => ({ key: "fixed", replace: true }) });
  const { id } = await app.send("first");
  const reading = app.s3.hold("GetObject");
  const answers = [app.get("fixed"), app.admin("GET", `/v1/uploads/${id}/content`)];
  await until(() => reading.caught.length === 2);
  await app.send("other");
  reading.release();
  for (const answer of answers) expect(await refusalOf(await answer)).toBe("404 not_found");
});

test("files that were stored on disk without a type get one from their bytes or their name", async () => {
  const dataDir = await tempDir();
  const store = await DiskStore.open(dataDir);
  const png = await sharp({ create: { width: 1, height: 1, channels: 3, background: "red" } })
    .png()
    .toBuffer();
  const files = { "old/photo": png, "old/a.csv": "a,b", "old/a.html": PAGE };
  for (const [key, data] of Object.entries(files))
    await store.put({ key, type: "x/y", label: oldLabel(key) }, bytesOf(data));
  for (const name of await readdir(join(dataDir, "labels"))) {
    const path = join(dataDir, "labels", name);
    await writeFile(path, JSON.stringify({ ...JSON.parse(await readFile(path, "utf8")), type: undefined }));
  }
  const app = await startLibrary({ dataDir });
  const types = Object.keys(files).map(async (key) => (await app.get(key)).headers.get("content-type"));
  expect(await Promise.all(types)).toEqual(["image/png", "text/csv", "application/octet-stream"]);
});

test("a key of the JWKS signs links, which need the issuer and audience too", async () => {
  const { publicKey, privateKey } = await generateKeyPair("ES256");
  const keys = [{ ...(await exportJWK(publicKey)), kid: "one" }];
  const server = createServer((_request, response) => response.end(JSON.stringify({ keys })));
  defer(() => void server.close());
  const jwksUrl = `http://127.0.0.1:${await listen(server)}`;
  const { url } = await startGateway({ jwksUrl, jwtAudience: "partway" });
  const signed = (claims) => sign({ aud: "partway", ...claims }, privateKey, { alg: "ES256", kid: "one" });
  const { key } = await (await connectWire(url, { auth: { token: await signed({ sub: "ann" }) } })).put(
    Buffer.from("x"),
  );
  const status = async (claims) =>
    (await fetch(`${url}/v1/files/${key}?token=${await signed({ partway: { file: key }, ...claims })}`))
      .status;
  expect([await status({}), await status({ aud: "other" })]).toEqual([200, 401]);
});

test("without tokens only the gateway's own machine reads by key, and an app needs a link secret", async () => {
  async function statuses(options, headers = {}) {
    const gateway = await startGateway(options);
    const { key } = await (await connectWire(gateway.url)).put(Buffer.from("x"));
    const urls = [`${gateway.url}/v1/files/${key}`, await appOf(gateway).link(key)];
    return Promise.all(urls.map(async (url) => (await fetch(url, { headers })).status));
  }
  const authenticate = () => ({ owner: "ann", admin: true });
  expect(await statuses({})).toEqual([200, 200]);
  expect(await statuses({}, { "x-forwarded-for": "203.0.113.9" })).toEqual([401, 401]);
  expect(await statuses({ authenticate })).toEqual([401, 401]);
  expect(await statuses({ authenticate, linkSecret: JWT_SECRET })).toEqual([401, 200]);

  const { url } = await startGateway({ jwtSecret: OTHER_SECRET, linkSecret: JWT_SECRET });
  expect((await appOf({ url }).admin("GET", "/v1/uploads")).status).toBe(401);
});

test("an embedding app's request log holds no link token", async () => {
  const log = [];
  const app = Fastify({ logger: { level: "trace", stream: { write: (line) => log.push(line) } } });
  await app.register(fastifyPartway, { jwtSecret: JWT_SECRET, dataDir: await tempDir(), prefix: "/up" });
  defer(() => app.close());
  const url = `${await app.listen({ host: "127.0.0.1", port: 0 })}/up`;
  const token = await signLinkToken({ secret: JWT_SECRET, file: "a/b" });
  for (const rest of ["a/b?token=", "a/b?download&%74oken=", "a/b?x&amp;token=", "a/%zz?token=", "?token="]) {
    for (const method of ["GET", "HEAD", "OPTIONS", "DELETE", "POST"]) {
      await (await fetch(`${url}/v1/files/${rest}${token}`, { method })).text();
    }
  }
  expect(log.join("")).toContain("/up/v1/files/a/b?token=hidden");
  expect(log.filter((line) => line.includes(token))).toEqual([]);
});

test("links with a rounded expiry are the same, and a link to nothing is not signed", async () => {
  stopDate();
  const options = { url: "https://up.example/p/", secret: JWT_SECRET, file: "a b/c#?.png", roundTo: 1e12 };
  expect(await signLink({ ...options, ttl: 1000 })).toBe(await signLink({ ...options, ttl: 9000 }));
  expect(await signLink(options)).toMatch(
    /^https:\/\/up\.example\/p\/v1\/files\/a%20b\/c%23%3F\.png\?token=[\w.-]+$/,
  );
  for (const bad of [
    { file: "" },
    { file: undefined },
    { file: "a/../b" },
    { folder: "" },
    { folder: "a" },
    { secret: "" },
  ]) {
    await expect(signLink({ ...options, ...bad }), JSON.stringify(bad)).rejects.toThrow(TypeError);
  }
});

test("`partway link` prints a link that works", async () => {
  const app = await startLibrary();
  const { key } = await app.send("by hand");
  const printed = [];
  await linkCommand({ PARTWAY_JWT_SECRET: JWT_SECRET })
    .configureOutput({ writeOut: (text) => printed.push(text) })
    .parseAsync(["--url", app.url, "--file", key, "--ttl", "5m"], { from: "user" });
  expect(await (await fetch(printed.join("").trim())).text()).toBe("by hand");
  const { paths } = await (await fetch(`${app.url}/v1/openapi.json`)).json();
  expect(paths["/v1/files/{key}"].get).toMatchObject({
    security: [],
    parameters: expect.arrayContaining([expect.objectContaining({ in: "path", name: "key" })]),
  });
});
