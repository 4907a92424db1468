import { crc32 } from "node:zlib";
import fc from "fast-check";
import { expect, test } from "vitest";
import { formatCrc32 } from "../../src/protocol/upload.ts";
import { combineCrc32 } from "../../src/uploads/objects/crc32.ts";
import { MiB, seededBytes } from "../support/bytes.ts";
import { until } from "../support/until.ts";
import { PART, startNode, startPair } from "./nodes.ts";
import { idOf, metadata, type Tus } from "./wire.ts";

async function partialsOf(tus: Tus, sizes: number[]) {
  const pieces = sizes.map((size, index) => seededBytes(size, index));
  return { urls: await Promise.all(pieces.map(tus.partial)), whole: Buffer.concat(pieces) };
}

test("two CRC-32s combine into that of the joined bytes", () => {
  fc.assert(
    fc.property(fc.uint8Array(), fc.nat(70_000), (first, length) => {
      const second = seededBytes(length);
      expect(combineCrc32(crc32(first), crc32(second), length)).toBe(crc32(Buffer.concat([first, second])));
    }),
  );
});

test("joins partials in the order given, and only the final upload is seen or announced", async () => {
  const tus = await startNode();
  const heard: string[] = [];
  for (const event of ["started", "progress", "completed"] as const) {
    tus.gateway.on(event, ({ name }) => void heard.push(`${event} ${name}`));
  }
  const hello = await tus.partial(Buffer.from("hello"));
  const none = await tus.partial(Buffer.alloc(0));
  const world = await tus.partial(Buffer.from(" world"));
  expect((await tus.head(hello)).headers).toMatchObject({ "upload-concat": "partial", "upload-offset": "5" });
  const list = [hello, none, `/files/${idOf(world)}`, world];
  const { status, headers } = await tus.final(list, { "upload-metadata": metadata({ filename: "a.txt" }) });
  const url = headers.location as string;
  expect(status).toBe(201);
  expect((await tus.head(url)).headers).toMatchObject({
    "upload-concat": `final;${list.join(" ")}`,
    "upload-offset": "17",
    "upload-length": "17",
  });
  expect((await tus.patch(url, 17, Buffer.alloc(0))).status).toBe(403);
  await tus.expectContent(url, Buffer.from("hello world world"));
  expect(await tus.list()).toMatchObject([{ id: idOf(url) }]);
  await until(() => heard.includes("completed a.txt"));
  expect(heard).toEqual(["started a.txt", "completed a.txt"]);
});

test.each([[[0, 0]], [[PART - 1, 1]], [[1, PART]], [[PART, PART, 7]]])("joins %j on disk", async (sizes) => {
  const tus = await startNode();
  const { urls, whole } = await partialsOf(tus, sizes);
  await tus.expectContent((await tus.final(urls)).headers.location as string, whole);
});

test("the store copies every part that lies in one partial, and nothing is left behind", async () => {
  const { a, b, s3, bucket } = await startPair();
  const { urls, whole } = await partialsOf(a, [PART + MiB, 10, 2 * PART]);
  s3.requests.length = 0;
  const url = (await b.final(urls)).headers.location as string;
  const parts = s3.requests.filter(({ partNumber }) => partNumber);
  const carried = Object.fromEntries(parts.map(({ partNumber, size }) => [partNumber, size]));
  expect(carried).toEqual({ 1: 0, 2: PART, 3: 0, 4: 0 });
  const { key, ...upload } = await a.upload(url);
  expect(upload).toMatchObject({ offset: whole.length, crc32: formatCrc32(crc32(whole)) });
  await a.expectContent(url, whole);
  await expect.poll(() => bucket.keys(), { timeout: 30_000 }).toEqual([key]);
  expect(await bucket.openMultiparts()).toEqual([]);
  expect(b.budget.used).toBe(0);
});

test("a client whose reply was lost finds its partials complete, and gets the same upload", async () => {
  const tus = await startNode();
  const { urls } = await partialsOf(tus, [5, 6]);
  const url = (await tus.final(urls)).headers.location as string;
  await until(async () => (await tus.objects.list(".partway/")).length === 0);
  expect(await Promise.all(urls.map(tus.offset))).toEqual([5, 6]);
  expect((await tus.final(urls)).headers.location).toBe(url);

  const another = await tus.final(urls.toReversed());
  expect(another).toMatchObject({ status: 410, detail: expect.stringMatching(/partials again/) });
  expect((await tus.head(urls[0] as string)).status).toBe(404);
  expect(await tus.list()).toHaveLength(1);
});

test.each(["the client", "the sweeper"])("%s carries on a join whose node went away", async (who) => {
  const { a, b, s3, bucket } = await startPair();
  const { urls, whole } = await partialsOf(a, [PART + 5, 100]);
  a.policy.lease = who === "the client" ? 60_000 : 300;
  const stuck = s3.hold(({ partNumber }) => partNumber === 2, { times: 1 });
  const first = a.final(urls);
  await until(() => stuck.caught.length === 1);
  const [{ id }] = await b.list();
  const { headers } = await b.head(id);
  expect([headers["upload-length"], headers["upload-offset"]]).toEqual([`${whole.length}`, undefined]);
  await a.gateway.close();
  expect((await first).status).toBe(423);

  if (who === "the client") expect((await b.final(urls)).status).toBe(201);
  await until(async () => (await b.offset(id)) === whole.length);
  await b.expectContent(id, whole);
  expect(await b.list()).toHaveLength(1);
  await until(async () => (await bucket.keys()).length === 1);
});

test.each(["UploadPart", "CompleteMultipartUpload"] as const)(
  "joins again if the store has lost the multipart upload at %s",
  async (operation) => {
    const { a, s3 } = await startPair();
    const { urls, whole } = await partialsOf(a, [PART - 5, 100]);
    const stuck = s3.hold(operation);
    const first = a.final(urls);
    await until(() => stuck.caught.length > 0);
    const [{ id, key }] = await a.list();
    for (const each of await a.objects.listMultiparts(key)) await a.objects.abortMultipart({ key, id: each });
    a.policy.retryTimeout = 0;
    stuck.release();
    expect((await first).status).toBe(423);
    expect((await a.final(urls)).status).toBe(201);
    await a.expectContent(id, whole);
  },
);

test("fails, and publishes nothing, if a partial's bytes are gone", async () => {
  const { a, bucket } = await startPair();
  const { urls } = await partialsOf(a, [PART, 100]);
  await a.objects.delete([`.partway/partials/${idOf(urls[1] as string)}`]);
  expect((await a.final(urls)).status).toBe(410);
  expect(await a.list()).toMatchObject([{ state: "failed" }]);
  await until(async () => (await bucket.keys()).length + (await bucket.openMultiparts()).length === 0);
});

test("refuses what is not a list of completed partials, and creates nothing", async () => {
  const tus = await startNode();
  const good = await tus.partial(Buffer.from("good"));
  const unfinished = await tus.create(5, { "upload-concat": "partial" });
  const plain = await tus.create(0);
  expect(await tus.final([good, unfinished])).toMatchObject({
    status: 400,
    detail: expect.stringMatching(/is uploading/),
  });
  expect((await tus.final([good, plain])).detail).toMatch(/not created as a partial/);
  expect((await tus.final([good, "/files/nothing"])).status).toBe(404);
  expect((await tus.final([good], { "upload-length": 4 })).detail).toMatch(/no Upload-Length/);
  expect(await tus.list()).toHaveLength(1);
  expect((await tus.final([good])).status).toBe(201);
});

test("a partial that is never joined is removed when it expires", async () => {
  const tus = await startNode({ uploadTtl: "1s" });
  tus.policy.lease = 100;
  const url = await tus.partial(Buffer.from("lonely"));
  await until(async () => {
    await tus.uploads.sweeper.sweep();
    return (await tus.head(url)).status === 404;
  });
  expect(await tus.objects.list(".partway/")).toEqual([]);
});
