import { beforeAll, describe, expect, test } from "vitest";
import type { Grant, ProposedUpload } from "../../src/index.ts";
import { KiB, MiB, seededBytes } from "../support/bytes.ts";
import { stopDate } from "../support/clock.ts";
import { JWT_SECRET, tokenFor } from "../support/gateway.ts";
import { startNode } from "./nodes.ts";
import { BYTES, checksum, idOf, metadata, type Tus, tusAt } from "./wire.ts";

const file = seededBytes(1000);
const pdf = Buffer.concat([Buffer.from("%PDF-1.7\n"), seededBytes(40 * KiB)]);
const asked: ProposedUpload[] = [];
let node: Awaited<ReturnType<typeof startNode>>;
let owners = 0;

const as = async (grant?: Grant) => tusAt(node.url, await tokenFor(`owner ${owners++}`, { grant }));

beforeAll(async () => {
  const beforeStart = (upload: ProposedUpload) => {
    asked.push(upload);
    return upload.name === "unwanted" ? { refuse: "Not this one." } : undefined;
  };
  node = await startNode({ jwtSecret: JWT_SECRET, allowedOrigins: "https://app.example" }, { beforeStart });
});

describe("every verb needs the owner's token", () => {
  async function tryAll(other: Tus) {
    const owner = await as();
    const url = await owner.create(1000);
    const partial = await owner.partial(file);
    const before = await Promise.all([url, partial].map(owner.upload));
    const answers = await Promise.all([
      other.head(url),
      other.patch(url, 0, file),
      other.send("DELETE", url),
      other.send("POST", url, { "x-http-method-override": "DELETE" }),
      other.final([partial]),
    ]);
    expect(await Promise.all([url, partial].map(owner.upload))).toEqual(before);
    expect(answers.flatMap(({ headers }) => Object.keys(headers))).not.toContain("upload-expires");
    return [...new Set(answers.map(({ status }) => status))];
  }

  test.each([
    ["none", async () => undefined],
    ["a bad one", () => tokenFor("eve", { secret: "another secret, also of at least 32 bytes" })],
    ["an expired one", () => tokenFor("eve", { ttl: -3_600_000 })],
  ])("%s is refused", async (_, token) => {
    const other = tusAt(node.url, await token());
    expect(await tryAll(other)).toEqual([401]);
    expect((await other.post({ "upload-length": 1 })).status).toBe(401);
    expect((await other.send("OPTIONS", "")).status).toBe(200);
  });

  test("to another owner there is no such upload", async () => {
    expect(await tryAll(await as())).toEqual([404]);
  });

  test("no one joins another's partial, not even an admin", async () => {
    const theirs = await (await as()).partial(file);
    const admin = tusAt(node.url, await tokenFor("backend", { admin: true }));
    for (const tus of [admin, await as()]) {
      expect((await tus.final([await tus.partial(file), theirs])).status).toBe(404);
    }
  });

  test("a refreshed token carries on", async () => {
    const url = await tusAt(node.url, await tokenFor("ann")).create(1000);
    const later = tusAt(node.url, await tokenFor("ann", { ttl: 7_200_000 }));
    await later.patch(url, 0, file);
    await later.expectContent(url, file);
  });
});

test("pages of an allowed origin may send and read the headers, also on a refusal", async () => {
  const wanted = "authorization,tus-resumable,upload-offset,x-http-method-override";
  const page = { origin: "https://app.example" };
  const preflight = await node.send("OPTIONS", "any", { ...page, "access-control-request-headers": wanted });
  expect(preflight.headers["access-control-allow-headers"]).toBe(wanted);
  expect(preflight.headers["access-control-allow-methods"]).toContain("PATCH");
  const { headers } = await node.post(page);
  expect(headers["access-control-allow-origin"]).toBe(page.origin);
  expect(headers["access-control-expose-headers"]).toMatch(/Location.*Upload-Offset.*Upload-Length/);
  const foreign = await (await as()).post({ origin: "https://other.example", "upload-length": 1 });
  expect([foreign.status, foreign.headers["access-control-allow-origin"]]).toEqual([403, undefined]);
});

describe("grants", () => {
  const types = ["application/pdf"];

  test("types: a file of another type fails, and its URL is gone", async () => {
    const tus = await as({ types });
    const url = await tus.create(1000);
    expect((await tus.patch(url, 0, file)).status).toBe(415);
    expect((await tus.head(url)).status).toBe(410);
  });

  test("types: bytes that fail their checksum are not judged", async () => {
    const tus = await as({ types });
    const url = await tus.create(pdf.length + 1);
    const damaged = seededBytes(pdf.length);
    expect((await tus.patch(url, 0, damaged, checksum("md5", pdf))).status).toBe(460);
    expect((await tus.patch(url, 0, damaged, checksum("md5", damaged))).status).toBe(415);
  });

  test("types: the joined file is judged, and a partial can neither be refused nor downloaded", async () => {
    const tus = await as({ types, prefix: "docs", meta: { team: "a" } });
    const urls = await Promise.all([pdf.subarray(0, 2), pdf.subarray(2)].map(tus.partial));
    const url = (await tus.final(urls)).headers.location as string;
    const key = expect.stringMatching(/^docs\//);
    expect(await tus.upload(url)).toMatchObject({ type: "application/pdf", key, meta: { team: "a" } });

    const other = await tus.partial(file);
    expect((await tus.api(`/${idOf(other)}/content`)).status).toBe(409);
    expect((await tus.final([other])).status).toBe(415);
  });

  test("maxFileSize holds for a declared, a deferred and a joined size", async () => {
    const tus = await as({ maxFileSize: 1500 });
    const deferred = await tus.create(null, {}, file);
    const answers = [
      await tus.post({ "upload-length": 1501 }),
      await tus.patch(deferred, 1000, file),
      await tus.patch(deferred, 1000, Buffer.alloc(0), { "upload-length": 1501 }),
      await tus.final([await tus.partial(file), await tus.partial(file)]),
    ];
    expect(answers.map(({ status }) => status)).toEqual([413, 413, 413, 413]);
  });

  test("dailyBytes counts joined bytes once, and a repeated partial again", async () => {
    stopDate();
    const tus = await as({ dailyBytes: 2500 });
    const [one, two] = [await tus.partial(file), await tus.partial(file)];
    expect((await tus.final([one, two, one])).status).toBe(429);
    expect((await tus.final([one, two])).status).toBe(201);
    // The joined upload adds only the least cost of an upload, which here is 25 bytes.
    expect((await tus.post({ "upload-length": 476 })).status).toBe(429);
    await tus.create(475);
  });

  test("dailyBytes refuses a body of unknown length before its checksum is known", async () => {
    const tus = await as({ dailyBytes: "1MB" });
    const url = await tus.create(null);
    const body = tus.beginPatch(url, 0, checksum("sha1", file));
    body.write(Buffer.alloc(20 * MiB));
    expect((await body.answer).status).toBe(429);
    expect(await tus.upload(url)).toMatchObject({ state: "failed", offset: 0 });
  });

  test("maxActive counts a partial only while it is unfinished", async () => {
    const tus = await as({ maxActive: 1 });
    const url = await tus.create(1000, { "upload-concat": "partial" });
    expect((await tus.post({ "upload-length": 1, "upload-concat": "partial" })).status).toBe(429);
    await tus.patch(url, 0, file);
    expect((await tus.final([url, await tus.partial(file)])).status).toBe(201);
  });
});

test("the start hook judges files, and never partials", async () => {
  const tus = await as();
  const unwanted = { "upload-metadata": metadata({ filename: "unwanted" }) };
  asked.length = 0;
  const refusal = { status: 403, detail: "Not this one." };
  expect(await tus.post({ ...BYTES, ...unwanted, "upload-length": 1000 }, file)).toMatchObject(refusal);
  expect(await tus.final([await tus.partial(file), await tus.partial(file)], unwanted)).toMatchObject(
    refusal,
  );
  expect(asked.map(({ size }) => size)).toEqual([1000, 2000]);
});
