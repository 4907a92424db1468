import { Writable } from "node:stream";
import Fastify from "fastify";
import { expect, test, vi } from "vitest";
import { DAY, MINUTE } from "../../src/base/durations.ts";
import { fastifyPartway } from "../../src/index.ts";
import { KiB, seededBytes } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";
import { stopDate } from "../support/clock.ts";
import { JWT_SECRET, tokenFor } from "../support/gateway.ts";
import { tempDir } from "../support/temp.ts";
import { startNode } from "../tus/nodes.ts";
import { idOf, tusAt } from "../tus/wire.ts";
import { CHUNKED, complete, draftAt, wholeFile } from "./wire.ts";

const bytes = seededBytes(100 * KiB);
const [start, rest] = [bytes.subarray(0, 1000), bytes.subarray(1000)];

async function setUp(settings = {}, grant?: object, version = 6) {
  const node = await startNode({ jwtSecret: JWT_SECRET, uploadTtl: 30 * DAY, ...settings });
  const draft = draftAt(node.url, version, await tokenFor("ann", { ttl: MINUTE, grant }));
  const owner = tusAt(node.url, await tokenFor("ann", { ttl: 30 * DAY }));
  return { node, draft, owner, tokenless: draftAt(node.url, version) };
}

function skipAhead(milliseconds: number) {
  stopDate();
  vi.setSystemTime(Date.now() + milliseconds);
}

test("an upload outlives its token, within one request and across several", async () => {
  const { node, draft, owner } = await setUp();
  const [running, cut] = [await draft.beginFile(bytes, 1000), await draft.beginFile(bytes, 1000)];
  await node.untilReceived(2000);
  cut.destroy();
  skipAhead(10 * MINUTE);

  expect((await draft.post(wholeFile(6, 1000), start)).json.code).toBe("token_expired");
  expect((await running.end(rest).answer).status).toBe(201);
  expect((await draft.head(`/files/${idOf(cut.location)}`)).status).toBe(401);
  expect((await draft.head(cut.location)).headers["upload-offset"]).toBe("1000");
  expect((await draft.patch(cut.location, 1000, true, rest)).status).toBe(201);
  for (const { location } of [running, cut]) await owner.expectContent(location, bytes);
});

test("a resume link reaches one upload, and neither reads nor deletes its file", async () => {
  const { node, draft, owner, tokenless } = await setUp();
  const [url, other] = [await draft.create(start), await draft.create(start)];
  const [, signature] = /\/files\/link-([\w-]{43})\/\w{32}$/.exec(url);
  const altered = url.replace(signature, `${signature[0] === "A" ? "B" : "A"}${signature.slice(1)}`);
  for (const wrong of [
    url.replace(idOf(url), idOf(other)),
    altered,
    url.replace(idOf(url), "0".repeat(32)),
  ]) {
    expect((await tokenless.head(wrong)).status).toBe(404);
  }
  expect((await tokenless.send("POST", url, wholeFile(6, 0))).status).toBe(405);

  const { json } = await tokenless.patch(url, 1000, true, rest);
  expect(Object.keys(json)).toEqual(["id", "size", "crc32"]);
  expect((await tokenless.send("DELETE", url)).status).toBe(409);
  expect((await tokenless.send("DELETE", url, { "tus-resumable": "1.0.0" })).status).toBe(401);
  expect(await tokenless.send("GET", url)).toMatchObject({ status: 204, headers: complete(6, true) });
  const download = `${node.url}/v1/uploads/${idOf(url)}/content?link=${Date.now() + MINUTE}.${signature}`;
  expect((await fetch(download)).status).toBe(401);
  await owner.expectContent(url, bytes);

  expect((await tokenless.send("DELETE", other)).status).toBe(204);
  expect((await tokenless.head(other)).status).toBe(404);
});

test("a resume link keeps to the grant that the upload began with", async () => {
  const { draft, owner, tokenless } = await setUp({}, { maxFileSize: 50_000, types: ["image/png"] }, 10);
  const url = await draft.create();
  expect((await tokenless.patch(url, 0, true, bytes)).status).toBe(413);
  expect((await tokenless.patch(url, 0, true, bytes, CHUNKED)).status).toBe(413);

  const refused = await tokenless.patch(await draft.create(), 0, true, start);
  expect(refused).toMatchObject({
    status: 415,
    headers: complete(10, true),
    json: { code: "type_not_allowed" },
  });
  expect((await owner.list()).map(({ state }) => state).sort()).toEqual(["failed", "uploading"]);
});

test("a resume link runs out, after which a fresh token still finishes the upload", async () => {
  const { node, draft, tokenless } = await setUp({ resumeLinkTtl: "2d" });
  const url = await draft.create(start);
  skipAhead(2 * DAY + MINUTE);
  expect((await tokenless.head(url)).status).toBe(401);
  expect((await draftAt(node.url, 6, await tokenFor("bob")).head(url)).status).toBe(404);
  expect((await draftAt(node.url, 6, await tokenFor("ann")).patch(url, 1000, true, rest)).status).toBe(201);
});

test("with resume links off, every request needs a token", async () => {
  const { node, draft, tokenless } = await setUp({ resumeLinkTtl: 0 });
  const url = await draft.create(start);
  expect(url).toBe(`${node.url}/files/${idOf(url)}`);
  expect((await tokenless.head(url)).status).toBe(401);
  expect(await tokenless.post(wholeFile(6, 1000), start)).toMatchObject({ status: 401, interim: [] });
});

test("a start hook's refusal is final, but its failure and the rate limit invite a retry", async () => {
  const beforeStart = ({ name }) => (name === "no" ? { refuse: "No." } : Promise.reject(new Error("down")));
  const draft = draftAt((await startNode({}, { beforeStart })).url, 6);
  const named = (name: string) => ({ ...wholeFile(6, 0), "content-disposition": `inline; filename=${name}` });
  expect((await draft.post(named("no"))).status).toBe(403);
  expect(await draft.post(named("yes"))).toMatchObject({ status: 503, headers: { "retry-after": "2" } });

  const limited = draftAt((await startNode({ openRate: 1 })).url, 6);
  const answers = await Promise.all(Array.from({ length: 30 }, () => limited.post(wholeFile(6, 0))));
  expect(new Set(answers.map(({ status }) => status))).toEqual(new Set([201, 503]));
});

test("Location believes only a trusted proxy, and pages may read the draft's fields", async () => {
  const forwarded = {
    "x-forwarded-proto": "https",
    "x-forwarded-host": "localhost:8443",
    "x-forwarded-prefix": "/edge",
  };
  const origin = "https://app.example";
  for (const trustProxy of [0, 1]) {
    const { node, draft } = await setUp({ trustProxy, allowedOrigins: origin });
    const { headers, interim } = await draft.post({ ...wholeFile(6, 1000), ...forwarded, origin }, start);
    expect(headers.location.replace(/link-.*/, "")).toBe(
      `${trustProxy ? "https://localhost:8443/edge" : node.url}/files/`,
    );
    expect(interim[0].headers.location).toBe(headers.location);
    expect(headers["access-control-expose-headers"].split(", ")).toEqual(
      expect.arrayContaining([
        "Upload-Complete",
        "Upload-Incomplete",
        "Upload-Limit",
        "Upload-Draft-Interop-Version",
      ]),
    );
    expect((await draft.send("HEAD", headers.location, { origin: "https://other.example" })).status).toBe(
      403,
    );
  }
});

test("as a Fastify plugin under a prefix, uploads resume and their links stay out of the app's log", async () => {
  let logged = "";
  const stream = new Writable({
    write(line, _encoding, done) {
      logged += line;
      done();
    },
  });
  const app = Fastify({ logger: { level: "debug", stream } });
  defer(() => app.close());
  const options = { dataDir: await tempDir(), jwtSecret: JWT_SECRET };
  await app.register(async (scope) => scope.register(fastifyPartway, options), { prefix: "/app" });
  const base = `${await app.listen({ host: "127.0.0.1", port: 0 })}/app`;

  const { headers, interim } = await draftAt(base, 6, await tokenFor("ann")).post(complete(6, false), start);
  const url = interim[0].headers.location;
  expect(url).toBe(headers.location);
  expect(url.replace(/link-.*/, "")).toBe(`${base}/files/`);
  expect((await draftAt(base, 6).patch(url, 5, true, rest)).status).toBe(409);
  expect((await draftAt(base, 6).patch(url, 1000, true, rest)).status).toBe(201);
  expect(logged).toContain(`/app/files/link-hidden/${idOf(url)}`);
  expect(logged).not.toMatch(/link-[\w-]{43}/);
});
