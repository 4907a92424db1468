import { request as forward } from "node:http";
import { buffer, text } from "node:stream/consumers";
import { beforeAll, describe, expect, it } from "vitest";
import { DoctorReport } from "../../src/cli/doctor/report.ts";
import { checkStore } from "../../src/cli/doctor/store.ts";
import { AzureStore } from "../../src/storage/azure/store.ts";
import { openStore, parseStoreUrl } from "../../src/storage/drivers.ts";
import { MissingError } from "../../src/uploads/objects/object-store.ts";
import { StoreRefusedError } from "../../src/uploads/objects/retries.ts";
import { unique } from "../../src/uploads/session/ids.ts";
import { ATTRIBUTES, ENCODED, WAYS_TO_WRITE } from "../conformance/attributes.ts";
import { label, objectStoreConformance, type } from "../conformance/object-store.ts";
import { KiB, MiB, seededBytes, sha256, sha256OfStream } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";
import { answering } from "../support/http-server.ts";
import { bytesOf } from "../support/memory-stores.ts";
import { s3Proxy } from "../support/s3-proxy.ts";
import { tcpProxy } from "../support/tcp-proxy.ts";
import { until } from "../support/until.ts";
import { azureContainer } from "./azure.ts";

const unavailable = { code: "unavailable", retryable: true };
let azure: Awaited<ReturnType<typeof azureContainer>>;
beforeAll(async () => {
  azure = await azureContainer();
});

function open({ origin = azure.origin, ...options }: Record<string, unknown> = {}) {
  const { account, key: credential } = azure;
  const endpoint = `${origin}/${account}`;
  const store = new AzureStore({
    account,
    container: "files",
    endpoint,
    credential,
    keyVariable: "KEY",
    ...options,
  });
  defer(store.close);
  return store;
}

const begin = async (key = unique()) => ({ key, id: await open().createMultipart({ key, type }) });

describe("conformance", () => objectStoreConformance(async () => open(), { conditionalComplete: true }));

it("opens from a URL, and passes the doctor, who leaves no blob behind", async () => {
  const { url, env, client } = await azureContainer();
  const store = await openStore(parseStoreUrl(url(), "media"), { env });
  defer(store.close);
  const lines: string[] = [];
  await checkStore(
    store,
    { title: "media", keyTemplate: "{id}/{name}" },
    new DoctorReport((line) => lines.push(line)),
  );
  // Azurite has no Put Block From URL.
  expect(lines.filter((line) => !line.startsWith("ok"))).toEqual([
    expect.stringMatching(/^warn .*copies by itself/),
  ]);
  expect(await client.listBlobsFlat({ includeUncommitedBlobs: true }).next()).toMatchObject({ done: true });
});

it("has Azure copy a range from a URL that it can read, however long that takes", async () => {
  const [source, multipart] = [`${unique()}/é 1`, await begin()];
  await open().put({ key: source, type }, bytesOf("0123456789"));
  const reads = [];
  // Adds Put Block From URL to Azurite.
  const origin = await answering(async (request, response) => {
    const { method, url: path, headers } = request;
    if (!headers["x-ms-copy-source"]) {
      if (method === "GET") reads.push(path);
      const relay = (answer) => answer.pipe(response.writeHead(answer.statusCode, answer.headers));
      return void request.pipe(forward(azure.origin, { method, path, headers }, relay));
    }
    const url = headers["x-ms-copy-source"].replace(origin, azure.origin);
    const block = await text((await fetch(url, { headers: { range: headers["x-ms-source-range"] } })).body);
    const id = new URL(path, origin).searchParams.get("blockid");
    await azure.client.getBlockBlobClient(multipart.key).stageBlock(id, block, block.length);
    setTimeout(() => response.writeHead(201).end(), 1500);
  });
  const store = open({ origin, publicEndpoint: "http://127.0.0.1:1/public", idleTimeout: 1000 });
  const parts = [{ number: 1, etag: await store.copyPart(multipart, 1, source, { start: 2, end: 5 }) }];
  expect([reads, store.hasRelayed, await open().listParts(multipart)]).toEqual([[], false, parts]);
  await open().completeMultipart(multipart, parts);
  expect(await text(await open().read(multipart.key))).toBe("234");
});

it.each(WAYS_TO_WRITE)("sets headers, metadata and tags by %s", async (_, write) => {
  const [key, tags] = [unique(), { "cost centre": "a+b=c/d" }];
  await write(open(), { key, type, label, ...ATTRIBUTES, tags });
  const blob = azure.client.getBlobClient(key);
  expect(await blob.getProperties()).toMatchObject({
    ...ENCODED,
    metadata: { ...ENCODED.metadata, partway_stamp: label.stamp },
  });
  expect((await blob.getTags()).tags).toEqual(tags);
});

it.each([{ metadata: { "a-b": "c" } }, { metadata: { Partway_Upload: "x" } }, { tags: { a: "é" } }])(
  "refuses %j at once",
  (attributes) => expect(() => open().checkAttributes(attributes)).toThrow("cannot be stored as asked"),
);

it("presigns a URL that reads one object with the given headers, and allows nothing else", async () => {
  const network = await tcpProxy(azure.origin);
  const store = open({ publicEndpoint: `${network.url}/${azure.account}` });
  const [key, disposition] = [`${unique()}/报告 100%+#.txt`, 'attachment; filename="a b.txt"'];
  await store.put({ key, type }, bytesOf("content"));
  const url = await store.presign(key, { type: "text/plain", disposition, seconds: 60 });
  const response = await fetch(url);
  expect([await response.text(), network.connections]).toEqual(["content", 1]);
  expect(Object.fromEntries(response.headers)).toMatchObject({
    "content-type": "text/plain",
    "content-disposition": disposition,
  });
  expect((await fetch(url, { method: "DELETE" })).status).toBe(403);
  expect((await fetch(url.replace(".txt?", ".png?"))).status).toBe(403);
  expect((await fetch(await store.presign(key, { type, disposition, seconds: -60 }))).status).toBe(403);
});

describe("stale writers", () => {
  it("cannot get a part into the object, in their own multipart upload or in the holder's", async () => {
    const store = open();
    const held = await begin();
    const stale = await begin(held.key);
    const parts = [];
    for (const number of [1, 2]) {
      parts.push({ number, etag: await store.putPart(held, number, bytesOf(`good${number}`)) });
      for (const multipart of [held, stale]) await store.putPart(multipart, number, bytesOf("stale"));
    }
    await store.abortMultipart(stale);
    await store.completeMultipart(held, parts);
    expect(await text(await store.read(held.key))).toBe("good1good2");
  });

  it("cannot stage other bytes under a part's hash", async () => {
    const [store, multipart] = [open(), await begin()];
    const etag = await store.putPart(multipart, 1, bytesOf("good"));
    const reused = { ...bytesOf("good"), chunks: [Buffer.from("evil")] };
    await expect(store.putPart(multipart, 1, reused)).rejects.toMatchObject(unavailable);
    await store.completeMultipart(multipart, [{ number: 1, etag }]);
    expect(await text(await store.read(multipart.key))).toBe("good");
  });
});

describe("faults", () => {
  it("has the store refuse bytes that are damaged on the way", async () => {
    const origin = await answering(async (request, response) => {
      const { method, url: path, headers } = request;
      forward(azure.origin, { method, path, headers }, (reply) =>
        reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
      ).end((await buffer(request)).fill("?"));
    });
    const [store, multipart] = [open({ origin }), await begin()];
    for (const write of [
      () => store.put({ key: multipart.key, type }, bytesOf("good")),
      () => store.putPart(multipart, 1, bytesOf("good")),
    ]) {
      const error = await write().catch((error) => error);
      expect(error).toMatchObject({ ...unavailable, cause: { statusCode: 400 } });
      expect(error).not.toBeInstanceOf(StoreRefusedError);
    }
    expect([await open().stat(multipart.key), await open().listParts(multipart)]).toEqual([undefined, []]);
  });

  it.each([403, 500, 503])("makes one attempt at a %i", async (status) => {
    const proxy = await s3Proxy(azure.origin);
    proxy.fail(() => true, { status });
    const error = await open({ origin: proxy.endpoint })
      .put({ key: "k", type }, bytesOf("x"))
      .catch((error) => error);
    expect(error).toMatchObject(unavailable);
    expect([proxy.requests.length, error instanceof StoreRefusedError]).toEqual([1, status === 403]);
  });

  it("finishes when a commit is repeated after its answer was lost", async () => {
    const proxy = await s3Proxy(azure.origin);
    const [store, multipart] = [open({ origin: proxy.endpoint }), await begin()];
    const parts = [{ number: 1, etag: await store.putPart(multipart, 1, bytesOf("x")) }];
    proxy.dropReply("PutObject", { times: 1 });
    await expect(store.completeMultipart(multipart, parts)).rejects.toMatchObject(unavailable);
    await store.completeMultipart(multipart, parts);
    expect([await text(await store.read(multipart.key)), await store.listMultiparts(multipart.key)]).toEqual([
      "x",
      [],
    ]);
  });

  it("does not take a missing container for a missing file", async () => {
    const store = open({ container: "absent" });
    for (const call of [() => store.stat("k"), () => store.read("k"), () => store.delete(["k"])]) {
      await expect(call()).rejects.toMatchObject(unavailable);
    }
    await expect(open().read(unique())).rejects.toBeInstanceOf(MissingError);
  });

  it("does not take a proxy's page for an answer", async () => {
    const store = open({ origin: await answering((_, response) => response.end("<p>Welcome</p>")) });
    await expect(store.put({ key: "k", type }, bytesOf("x"))).rejects.toMatchObject(unavailable);
    for (const call of ["stat", "read", "list"])
      await expect(store[call]("k/")).rejects.toMatchObject(unavailable);
    await expect(store.check()).rejects.toThrow("the account's blob address");
  });

  it("gives up on a silent store", async () => {
    const store = open({ origin: await answering(() => {}), idleTimeout: 100 });
    await expect(store.put({ key: "k", type }, bytesOf("x"))).rejects.toMatchObject(unavailable);
    await expect(store.read("k")).rejects.toMatchObject(unavailable);
  });

  it("drops the connection of a part whose caller gives up", async () => {
    const [network, multipart] = [await tcpProxy(azure.origin), await begin()];
    const [caller, reason] = [new AbortController(), new Error("taken over")];
    void network.afterBytes(64 * KiB, () => caller.abort(reason));
    const bytes = bytesOf(seededBytes(32 * MiB));
    await expect(open({ origin: network.url }).putPart(multipart, 1, bytes, caller.signal)).rejects.toBe(
      reason,
    );
    await until(() => network.open === 0);
    expect(await open().listParts(multipart)).toEqual([]);
  });

  it("carries on a download that breaks off", async () => {
    const [key, data] = [unique(), seededBytes(MiB)];
    await open().put({ key, type }, bytesOf(data));
    let requests = 0;
    const origin = await answering(({ url: path, headers }, response) => {
      forward(azure.origin, { path, headers }, async (reply) => {
        response.writeHead(reply.statusCode, reply.headers);
        if (++requests > 1) reply.pipe(response);
        else response.write((await buffer(reply)).subarray(0, 1000), () => response.destroy());
      }).end();
    });
    expect([await sha256OfStream(await open({ origin }).read(key)), requests]).toEqual([sha256(data), 2]);
  });

  it("lists only at the first check, and still notices that its container has been deleted", async () => {
    const own = await azureContainer();
    const proxy = await s3Proxy(own.origin);
    const store = open({ origin: proxy.endpoint, credential: own.key });
    for (let n = 0; n < 3; n++) await store.check();
    expect(proxy.requests.slice(1).map(({ operation }) => operation)).toEqual(["HeadObject", "HeadObject"]);
    await own.client.delete();
    await expect(store.check()).rejects.toThrow("Create it");
  });

  it("says what to fix", async () => {
    await expect(open({ container: "absent" }).check()).rejects.toThrow(/"absent".*Create it/);
    await expect(open({ credential: "d3Jvbmc=" }).check()).rejects.toThrow(/access is denied.*Check KEY/);
    await expect(openStore(parseStoreUrl(azure.url(), "media"), { env: {} })).rejects.toThrow(
      "set PARTWAY_STORE_MEDIA_ACCOUNT_KEY",
    );
  });
});
