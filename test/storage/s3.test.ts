import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { GetObjectTaggingCommand, HeadObjectCommand } from "@aws-sdk/client-s3";
import { beforeAll, describe, expect, it, vi } from "vitest";
import { createBucket } from "../../infra/services/bucket.ts";
import { S3Store } from "../../src/storage/s3/store.ts";
import { unique } from "../../src/uploads/session/ids.ts";
import { ATTRIBUTES, ENCODED, WAYS_TO_WRITE } from "../conformance/attributes.ts";
import { label, objectStoreConformance, type } from "../conformance/object-store.ts";
import { KiB, MiB, seededBytes, sha256, sha256OfStream } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";
import { answering } from "../support/http-server.ts";
import { bytesOf } from "../support/memory-stores.ts";
import { s3Proxy } from "../support/s3-proxy.ts";
import { type Bucket, s3Bucket } from "../support/services.ts";
import { tcpProxy } from "../support/tcp-proxy.ts";
import { until } from "../support/until.ts";

const unavailable = { code: "unavailable", retryable: true, cause: expect.any(Error) };
let bucket: Bucket;
beforeAll(async () => {
  bucket = await s3Bucket();
});

function openStore(options = {}) {
  const { endpoint, region, credentials } = bucket;
  const store = new S3Store({ bucket: bucket.bucket, endpoint, region, credentials, ...options });
  defer(() => store.close());
  return store;
}

async function withOnePart(store: S3Store) {
  const key = unique();
  const multipart = { key, id: await store.createMultipart({ key, type }) };
  return { multipart, parts: [{ number: 1, etag: await store.putPart(multipart, 1, bytesOf("x")) }] };
}

describe("conformance", () =>
  objectStoreConformance(async () => {
    const store = openStore();
    await store.check();
    return store;
  }));

describe("requests", () => {
  it("sends 128 objects at a time, lets one that waits be aborted, and keeps parts out of that line", async () => {
    const proxy = await s3Proxy(bucket.endpoint);
    const store = openStore({ endpoint: proxy.endpoint });
    const held = proxy.hold("PutObject");
    const folder = `${unique()}/`;
    const put = (name, signal?) => store.put({ key: folder + name, type }, bytesOf("x"), signal);
    const puts = Array.from({ length: 130 }, (_, index) => put(index));
    const stop = new AbortController();
    const aborted = put("aborted", stop.signal);
    stop.abort(new Error("No longer wanted"));
    await expect(aborted).rejects.toThrow("No longer wanted");

    await until(() => held.caught.length >= 128);
    await withOnePart(store);
    expect(held.caught).toHaveLength(128);
    held.release();
    await Promise.all(puts);
    expect(await store.list(folder)).toHaveLength(130);
  });

  it("has the store refuse bytes that changed after they were hashed", async () => {
    const store = openStore();
    const damaged = { ...bytesOf("good"), chunks: [Buffer.from("evil")] };
    const { multipart, parts } = await withOnePart(store);
    await expect(store.put({ key: multipart.key, type }, damaged)).rejects.toMatchObject(unavailable);
    await expect(store.putPart(multipart, 1, damaged)).rejects.toMatchObject(unavailable);
    expect(await store.stat(multipart.key)).toBeUndefined();
    expect(await store.listParts(multipart)).toEqual(parts);
  });

  it("keeps the type and the label where other tools can read them", async () => {
    const Key = unique();
    await openStore().put({ key: Key, type: "image/png", label }, bytesOf("x"));
    expect(await bucket.client.send(new HeadObjectCommand({ Bucket: bucket.bucket, Key }))).toMatchObject({
      ContentType: "image/png",
      Metadata: { "partway-upload": label.uploadId, "partway-stamp": label.stamp },
    });
  });

  it.each(WAYS_TO_WRITE)("sets headers and metadata by %s", async (_, write) => {
    const where = { Bucket: bucket.bucket, Key: unique() };
    await write(openStore(), { key: where.Key, type, label, ...ATTRIBUTES });
    expect(await bucket.client.send(new HeadObjectCommand(where))).toMatchObject({
      CacheControl: ENCODED.cacheControl,
      ContentDisposition: ENCODED.contentDisposition,
      Metadata: { ...ENCODED.metadata, "partway-stamp": label.stamp },
    });
  });

  // Ceph 16 drops the tags of a multipart upload, so the suite on moto checks those.
  it("sets tags", async () => {
    const where = { Bucket: bucket.bucket, Key: unique() };
    await openStore().put({ key: where.Key, type, tags: { "größe 1": "a+b=c/é" } }, bytesOf("x"));
    const { TagSet } = await bucket.client.send(new GetObjectTaggingCommand(where));
    expect(TagSet).toEqual([{ Key: "größe 1", Value: "a+b=c/é" }]);
  });

  it("leaves a copy to the store", async () => {
    const proxy = await s3Proxy(bucket.endpoint);
    const store = openStore({ endpoint: proxy.endpoint });
    const source = `.partway/unchecked/${unique()}`;
    await store.put({ key: source, type }, bytesOf(seededBytes(6 * MiB)));
    const { multipart } = await withOnePart(store);
    proxy.requests.length = 0;
    await store.copyPart(multipart, 1, source, { start: 0, end: 6 * MiB });
    expect([proxy.requests.length, store.hasRelayed]).toEqual([1, false]);
  });

  it("sends part after part over one connection", async () => {
    const network = await tcpProxy(bucket.endpoint);
    const store = openStore({ endpoint: network.url });
    const { multipart } = await withOnePart(store);
    for (const number of [1, 2, 3]) await store.putPart(multipart, number, bytesOf(seededBytes(3 * MiB)));
    expect(network.connections).toBe(1);
  });

  it("asks for encryption on every object, and for the storage class on finished ones only", async () => {
    const seen: unknown[] = [];
    const endpoint = await answering(({ headers }, response) => {
      const names = ["server-side-encryption", "server-side-encryption-aws-kms-key-id", "storage-class"];
      seen.push(names.map((name) => headers[`x-amz-${name}`]));
      response.setHeader("etag", "1").end("<Result><UploadId>1</UploadId></Result>");
    });
    const store = openStore({ endpoint, kmsKeyId: "alias/uploads", storageClass: "STANDARD_IA" });
    await store.put({ key: "file", type }, bytesOf("x"));
    await store.createMultipart({ key: "file", type });
    await store.put({ key: ".partway/segment", type }, bytesOf("x"));
    await store.createMultipart({ key: ".partway/unchecked/file", type });
    await store.put({ key: ".partway-notes/note", type }, bytesOf("x"));
    await openStore({ endpoint, sse: "AES256" }).put({ key: "file", type }, bytesOf("x"));
    expect(seen).toEqual([
      ["aws:kms", "alias/uploads", "STANDARD_IA"],
      ["aws:kms", "alias/uploads", "STANDARD_IA"],
      ["aws:kms", "alias/uploads", undefined],
      ["aws:kms", "alias/uploads", undefined],
      ["aws:kms", "alias/uploads", undefined],
      ["AES256", undefined, undefined],
    ]);
  });

  it("refuses a KMS key that would go unused", () => {
    expect(() => openStore({ sse: "AES256", kmsKeyId: "alias/uploads" })).toThrow("Choose aws:kms");
  });

  it("presigns a URL that serves the object with the given headers", async () => {
    const store = openStore();
    const key = `${unique()}/报告 100%+.txt`;
    await store.put({ key, type }, bytesOf("content"));
    const disposition = 'attachment; filename="a b.txt"';
    const response = await fetch(await store.presign(key, { type: "text/plain", disposition, seconds: 60 }));
    expect(await response.text()).toBe("content");
    expect(response.headers.get("content-type")).toBe("text/plain");
    expect(response.headers.get("content-disposition")).toBe(disposition);
  });

  it("needs no region beside an endpoint", async () => {
    vi.stubEnv("AWS_REGION", undefined).stubEnv("AWS_DEFAULT_REGION", undefined);
    defer(() => vi.unstubAllEnvs());
    const url = await openStore({ region: undefined }).presign("key", {
      type,
      disposition: "inline",
      seconds: 1,
    });
    expect(url).toContain("us-east-1");
  });
});

describe("faults", () => {
  it.each([403, 500, 503])(
    "makes one attempt at a %i, and tells the uploader nothing of the store",
    async (status) => {
      const proxy = await s3Proxy(bucket.endpoint);
      proxy.fail(() => true, { status });
      const store = openStore({ endpoint: proxy.endpoint });
      const message = "The file store is unavailable. Try again shortly.";
      await expect(store.put({ key: "key", type }, bytesOf("x"))).rejects.toMatchObject({
        ...unavailable,
        message,
      });
      await expect(store.stat("key")).rejects.toMatchObject(unavailable);
      expect(proxy.requests).toHaveLength(2);
    },
  );

  it("does not call an upload missing because Complete met a 500", async () => {
    const proxy = await s3Proxy(bucket.endpoint);
    const store = openStore({ endpoint: proxy.endpoint });
    const { multipart, parts } = await withOnePart(store);
    proxy.fail("CompleteMultipartUpload", { times: 1 });
    await expect(store.completeMultipart(multipart, parts)).rejects.toMatchObject(unavailable);
    await store.completeMultipart(multipart, parts);
    expect(await text(await store.read(multipart.key))).toBe("x");
  });

  it.each([
    ["an error", "  \n<Error><Code>InternalError</Code><Message>Try again</Message></Error>"],
    ["nothing", ""],
    ["only padding", "   "],
    ["a proxy's page", "<html><body>Welcome</body></html>"],
  ])("does not take a 200 that holds %s for a completed upload", async (_, body) => {
    const store = openStore({ endpoint: await answering((_, response) => response.end(body)) });
    const completing = store.completeMultipart({ key: "key", id: "1" }, [{ number: 1, etag: "x" }]);
    await expect(completing).rejects.toMatchObject(unavailable);
  });

  it("does not take a proxy's page for a stored object or part", async () => {
    const store = openStore({ endpoint: await answering((_, response) => response.end("<p>Welcome</p>")) });
    await expect(store.put({ key: "key", type }, bytesOf("x"))).rejects.toMatchObject(unavailable);
    await expect(store.putPart({ key: "key", id: "1" }, 1, bytesOf("x"))).rejects.toMatchObject(unavailable);
  });

  it("gives up on a refusal that never ends", async () => {
    const endpoint = await answering((_, response) => response.writeHead(503).write("x".repeat(64 * KiB)));
    await expect(openStore({ endpoint }).read("key")).rejects.toMatchObject(unavailable);
  });

  it("gives up on a silent store, but waits for a slow Complete", async () => {
    const proxy = await s3Proxy(bucket.endpoint);
    const store = openStore({ endpoint: proxy.endpoint, idleTimeout: 100 });
    const { multipart, parts } = await withOnePart(openStore());
    const hold = proxy.hold(({ key }) => key === "silent" || key === multipart.key);
    const completing = store.completeMultipart(multipart, parts);
    await until(() => hold.caught.length === 1);
    await expect(store.put({ key: "silent", type }, bytesOf("x"))).rejects.toMatchObject(unavailable);
    await expect(store.read("silent")).rejects.toMatchObject(unavailable);
    hold.release();
    await completing;
    expect(String(await bucket.read(multipart.key))).toBe("x");
  });

  it("drops the connection of a part whose caller gives up", async () => {
    const network = await tcpProxy(bucket.endpoint);
    const { multipart, parts } = await withOnePart(openStore());
    const caller = new AbortController();
    const reason = new Error("taken over");
    void network.afterBytes(64 * KiB, () => caller.abort(reason));
    const sending = openStore({ endpoint: network.url }).putPart(
      multipart,
      2,
      bytesOf(seededBytes(32 * MiB)),
      caller.signal,
    );
    await expect(sending).rejects.toBe(reason);
    await until(() => network.open === 0);
    expect(await openStore().listParts(multipart)).toEqual(parts);
  });

  it.each(["stalls", "breaks off"])("fails a download that %s", async (fault) => {
    const endpoint = await answering((_, response) => {
      response
        .writeHead(200, { "content-length": 10 })
        .write("half", () => fault === "stalls" || response.destroy());
    });
    await expect(openStore({ endpoint, idleTimeout: 200 }).read("key").then(text)).rejects.toMatchObject(
      unavailable,
    );
  });

  it("lets a reader pause for longer than the store may, and frees the connection of one that leaves", async () => {
    const network = await tcpProxy(bucket.endpoint);
    const [key, data] = [unique(), seededBytes(4 * MiB)];
    await openStore().put({ key, type }, bytesOf(data));
    const store = openStore({ endpoint: network.url, idleTimeout: 1500 });
    const download = await store.read(key);
    download.read(0);
    await sleep(1600);
    expect(await sha256OfStream(download)).toBe(sha256(data));
    (await store.read(key)).destroy();
    await until(() => network.open === 0);
  });
});

describe("check", () => {
  it("passes on a usable bucket", () => expect(openStore().check()).resolves.toBeUndefined());

  it("lists once and then only reads, yet sees an outage and its end at the first check", async () => {
    const s3 = await s3Proxy(bucket.endpoint);
    const store = openStore({ endpoint: s3.endpoint });
    const requestsOfCheck = async () => {
      s3.requests.length = 0;
      await store.check();
      return s3.requests.map(({ operation }) => operation);
    };
    expect(await requestsOfCheck()).toContain("ListObjects");
    expect(await requestsOfCheck()).toEqual(["GetObject"]);
    // A 404 that does not name the key as missing could be about the bucket.
    for (const status of [403, 404, 503]) {
      const outage = s3.fail(() => true, { status });
      await expect(store.check()).rejects.toThrow(bucket.bucket);
      outage.release();
      expect(await requestsOfCheck()).toEqual(["ListObjects"]);
      expect(await requestsOfCheck()).toEqual(["GetObject"]);
    }
  });

  it("notices that its bucket has been deleted", async () => {
    const { remove, bucket: name } = await createBucket(bucket);
    const store = openStore({ bucket: name });
    await store.check();
    await remove();
    await expect(store.check()).rejects.toThrow("Create it");
  });

  it("says what to fix", async () => {
    const login = (wrong) => openStore({ credentials: { ...bucket.credentials, ...wrong } }).check();
    await expect(openStore({ bucket: "no-such-bucket" }).check()).rejects.toThrow(
      /"no-such-bucket".*Create it/,
    );
    await expect(login({ accessKeyId: "wrong" })).rejects.toThrow("AWS_ACCESS_KEY_ID");
    await expect(login({ secretAccessKey: "wrong" })).rejects.toThrow("AWS_SECRET_ACCESS_KEY");
    const dead = await answering((request) => request.destroy());
    await expect(openStore({ endpoint: dead }).check()).rejects.toThrow(/no answer.*Check the endpoint/);
    const website = await answering((_, response) => response.end("<html><body>Console</body></html>"));
    await expect(openStore({ endpoint: website }).check()).rejects.toThrow("the store's S3 address");
  });
});
