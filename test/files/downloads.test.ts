import { parse } from "content-disposition";
import { SignJWT } from "jose";
import { beforeAll, expect, test } from "vitest";
import { DAY, HOUR } from "../../src/base/durations.ts";
import { picture } from "../processing/samples.ts";
import { JWT_SECRET, tokenFor } from "../support/gateway.ts";
import { built } from "../support/services.ts";
import { until } from "../support/until.ts";
import { refusalOf, startSharedLibrary } from "./library.ts";

let app: Awaited<ReturnType<typeof startSharedLibrary>>;
let photo: { id: string; key: string };
let authorization: string;
beforeAll(async () => {
  await built();
  app = await startSharedLibrary({ imageVariants: "avatar=8x8" });
  photo = await app.send(await picture().jpeg().toBuffer(), { name: "me.jpg", type: "image/jpeg" });
  authorization = `Bearer ${await tokenFor("alice")}`;
});

/** A file's link by key, and its link by id. */
async function linksTo({ id, key }, more = {}) {
  const { path } = await (await app.admin("POST", `/v1/uploads/${id}/links`)).json();
  return [await app.link(key, more), `${app.url}/${path}`];
}

const unfollowed = (url: string, init = {}) => fetch(url, { redirect: "manual", ...init });

test("a link to a variant opens nothing else", async () => {
  for (const scope of [{}, { folder: "uploads" }]) {
    const link = await app.link(photo.key, { ...scope, variant: "avatar" });
    expect((await fetch(`${link}&redirect`)).headers.get("content-type")).toBe("image/webp");
    for (const instead of ["", "&redirect", "&download", "&variant=", "&variant=thumbnail"]) {
      expect(await refusalOf(await fetch(link.replace("&variant=avatar", instead)))).toBe("403 forbidden");
    }
    expect((await fetch(`${link}&variant=thumbnail`)).status).toBe(400);
  }
  expect((await fetch(`${await app.link(photo.key)}&variant=avatar`)).status).toBe(200);
});

test("a variant claim that is empty or out of place opens nothing", async () => {
  const file = photo.key;
  const mistakes = [null, ""].map((variant) => ({ partway: { file, variant } }));
  for (const claims of [...mistakes, { variant: "avatar", partway: { file } }]) {
    const jwt = new SignJWT(claims).setProtectedHeader({ alg: "HS256" }).setExpirationTime("1h");
    const token = await jwt.sign(Buffer.from(JWT_SECRET));
    expect(await refusalOf(await fetch(`${app.url}/v1/files/${file}?token=${token}`))).toBe(
      "401 unauthorized",
    );
  }
});

test("only a shared link may be kept by a shared cache, whatever the object says", async () => {
  const upload = await app.send("x", { grant: { object: { cacheControl: "public, max-age=31536000" } } });
  const [own, byId] = await linksTo(upload);
  const expected = [
    [own, /^private, max-age=3[56]\d\d$/],
    [byId, /^private, no-cache$/],
    [await app.link(upload.key, { shared: true }), /^public, max-age=3[56]\d\d$/],
  ];
  for (const [link, cacheControl] of expected) {
    const direct = (await fetch(link)).headers.get("cache-control");
    expect(direct).toMatch(cacheControl);
    // The store's URL can be fetched at the link's last moment, so its answer has no lifetime of its own.
    const { redirected, headers } = await fetch(`${link}&redirect`);
    expect([redirected, headers.get("cache-control")]).toEqual([true, `${direct.split(",")[0]}, no-cache`]);
  }
});

test.each([
  "text/javascript",
  "Application/ECMAScript",
  "text/css",
  "text/html; charset=utf-8",
  "image/svg+xml",
])("no route serves a file as %s", async (type) => {
  const upload = await app.send("alert(1)", { type });
  for (const link of [...(await linksTo(upload)), `${app.url}/v1/uploads/${upload.id}/content?`]) {
    for (const url of [link, `${link}&redirect`]) {
      const response = await fetch(url, { headers: { authorization } });
      expect(response.headers.get("content-type")).toBe("application/octet-stream");
      expect(response.headers.get("content-disposition")).toMatch(/^attachment;/);
      expect(await response.text()).toBe("alert(1)");
    }
  }
});

test("every route judges conditions before a range, and has the same guards", async () => {
  const thumbnail = `${app.url}/v1/uploads/${photo.id}/thumbnail`;
  await until(async () => (await fetch(thumbnail, { headers: { authorization } })).ok);
  for (const url of [
    ...(await linksTo(photo)),
    await app.link(photo.key, { variant: "avatar" }),
    thumbnail,
  ]) {
    const ask = (headers) => fetch(url, { headers: { authorization, range: "bytes=1-2", ...headers } });
    const { etag, ...headers } = Object.fromEntries((await ask({})).headers);
    expect(headers).toMatchObject({
      "x-content-type-options": "nosniff",
      "content-security-policy": "default-src 'none'; sandbox",
    });
    for (const [conditions, status] of [
      [{ "if-match": `"other", ${etag}` }, 206],
      [{ "if-match": "*" }, 206],
      [{ "if-match": '"other"' }, 412],
      [{ "if-match": `W/${etag}` }, 412],
      [{ "if-match": '"other"', "if-none-match": etag }, 412],
      [{ "if-match": '"other"', range: "bytes=99999999-" }, 412],
      [{ "if-none-match": `W/${etag}` }, 304],
      [{ "if-range": etag }, 206],
      [{ "if-range": `W/${etag}` }, 200],
      [{ "if-range": new Date().toUTCString() }, 200],
    ]) {
      const response = await ask(conditions);
      expect(response.status, `${url} ${JSON.stringify(conditions)}`).toBe(status);
      if (status === 412) expect(response.headers.get("cache-control")).toBe("no-store");
    }
  }
});

test("a redirect lasts as long as its link, up to what a store can sign", async () => {
  const [film, byId] = await linksTo(photo, { ttl: 4 * HOUR });
  const year = await app.link(photo.key, { ttl: 365 * DAY });
  for (const [link, seconds] of [
    [film, 4 * 3600],
    [byId, 900],
    [year, 167 * 3600],
  ]) {
    const { ok, url } = await fetch(`${link}&redirect`);
    expect(ok).toBe(true);
    expect(Number(new URL(url).searchParams.get("X-Amz-Expires"))).toBeCloseTo(seconds, -2);
  }
});

test("what works on a link works with its redirect", async () => {
  for (const link of await linksTo(await app.send("0123456789"))) {
    const url = `${link}&redirect`;
    const head = await fetch(url, { method: "HEAD" });
    expect([head.status, head.headers.get("content-length")]).toEqual([200, "10"]);
    const rest = (headers) => fetch(url, { headers: { range: "bytes=7-", ...headers } });
    for (const etag of [head, await fetch(url)].map(({ headers }) => headers.get("etag"))) {
      expect(await (await rest({ "if-match": etag })).text()).toBe("789");
      expect((await rest({ "if-none-match": etag })).status).toBe(304);
    }
    expect((await rest({ "if-match": '"other"' })).status).toBe(412);
    expect(await (await rest({ "if-range": '"other"' })).text()).toBe("0123456789");
    expect((await unfollowed(url, { headers: { origin: app.url } })).status).toBe(200);
  }
});

test.each([
  ["Invoice 2026/07.pdf", "Invoice 2026_07.pdf"],
  ["AC\\DC.mp3", "AC_DC.mp3"],
  ["C:\\fakepath\\a.txt", "a.txt"],
  [`${"a".repeat(300)}.pdf`, `${"a".repeat(251)}.pdf`],
  [`${"😀".repeat(510)}.pdf`, `${"😀".repeat(62)}.pdf`],
])("an upload's own name is saved as nearly as a file system allows: %#", async (name, saved) => {
  for (const link of await linksTo(await app.send("x", { name }), { name })) {
    for (const url of [link, `${link}&redirect`]) {
      expect(parse((await fetch(url)).headers.get("content-disposition")).parameters.filename).toBe(saved);
    }
  }
});

test("a URL full of the beginnings of tokens is refused", async () => {
  const response = await fetch(`${app.url}/v1/uploads?x=${"eyJ-".repeat(32_000)}`);
  expect(await refusalOf(response)).toBe("401 unauthorized");
});
