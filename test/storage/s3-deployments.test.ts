import { createHash } from "node:crypto";
import { request as forward, type IncomingMessage } from "node:http";
import { buffer, text } from "node:stream/consumers";
import { beforeAll, describe, expect, it } from "vitest";
import { HOUR, MINUTE } from "../../src/base/durations.ts";
import { S3Store } from "../../src/storage/s3/store.ts";
import { isTransient } from "../../src/uploads/objects/retries.ts";
import { unique } from "../../src/uploads/session/ids.ts";
import { type } from "../conformance/object-store.ts";
import { clientOf } from "../ops/clients.ts";
import { KiB, seededBytes, sha256, sha256OfStream } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";
import { skewDate } from "../support/clock.ts";
import { sharedStores, startGateway } from "../support/gateway.ts";
import { answering } from "../support/http-server.ts";
import { bytesOf } from "../support/memory-stores.ts";
import { s3Proxy } from "../support/s3-proxy.ts";
import { type Bucket, s3Bucket } from "../support/services.ts";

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

async function stored(content: string | Buffer) {
  const key = unique();
  await openStore().put({ key, type }, bytesOf(content));
  return key;
}

/** Passes a request on to the real store. */
function relay({ method, url: path, headers }, body?): Promise<IncomingMessage> {
  return new Promise((resolve) => forward(bucket.endpoint, { method, path, headers }, resolve).end(body));
}

it("a store that ignores Range, or sends another, gives no wrong bytes", async () => {
  const answer = { headers: {}, body: "0123456789" };
  const endpoint = await answering((_request, response) =>
    response.writeHead(200, { ...answer.headers, "content-length": answer.body.length }).end(answer.body),
  );
  const read = async (start, end) => text(await openStore({ endpoint }).read("key", { start, end }));
  const refused = { code: "unavailable", cause: { message: expect.stringContaining("Range") } };
  expect(await read(0, 10)).toBe("0123456789");
  for (const [start, end] of [
    [2, 5],
    [0, 5],
    [2, 12],
  ])
    await expect(read(start, end)).rejects.toMatchObject(refused);
  Object.assign(answer, { headers: { "content-range": "bytes 7-9/10" }, body: "789" });
  expect([await read(7, 10), await read(7, 99)]).toEqual(["789", "789"]);
  for (const [start, end] of [
    [2, 5],
    [7, 9],
  ])
    await expect(read(start, end)).rejects.toMatchObject(refused);
});

it("temporary credentials presign no redirect that would end before its time", async () => {
  const expiration = new Date(Date.now() + HOUR);
  const store = openStore({ credentials: async () => ({ ...bucket.credentials, expiration }) });
  const key = await stored("content");
  const presign = (seconds, fullTerm) =>
    store.presign(key, { type, disposition: "inline", seconds, fullTerm });
  expect(await presign(4 * 3600, true)).toBeUndefined();
  for (const url of [await presign(1800, true), await presign(4 * 3600, false)]) {
    expect(await (await fetch(url)).text()).toBe("content");
  }
});

describe.each([2 * MINUTE, -2 * MINUTE, HOUR, -HOUR])("with a clock that is %i ms off", (skew) => {
  it("every kind of first request works", async () => {
    const key = await stored("content");
    skewDate(skew);
    await openStore().check();
    await openStore().put({ key, type }, bytesOf("other"));
    expect(await openStore().stat(key)).toMatchObject({ size: 5 });
    expect(await text(await openStore().read(key))).toBe("other");
    expect(await openStore().list(key)).toEqual([key]);
  });

  it("a presigned URL is valid now, and for no longer than was asked", async () => {
    const [key, now] = [await stored("content"), Date.now()];
    skewDate(skew);
    const store = openStore();
    await store.check();
    const url = await store.presign(key, { type, disposition: "inline", seconds: 60 });
    expect(await (await fetch(url)).text()).toBe("content");
    const signed = new URL(url).searchParams
      .get("X-Amz-Date")
      .replace(/(....)(..)(..T..)(..)/, "$1-$2-$3:$4:");
    expect(Math.abs(Date.parse(signed) - now)).toBeLessThan(MINUTE);
  });
});

describe("a download that breaks off", () => {
  /** Ends each answer after 100 KiB, and calls `onBreak` first. */
  const breaking = (onBreak = async () => {}) =>
    answering(async (request, response) => {
      const reply = await relay(request);
      const body = await buffer(reply);
      response.writeHead(reply.statusCode, reply.headers);
      if (body.length <= 100 * KiB) return void response.end(body);
      await onBreak();
      response.write(body.subarray(0, 100 * KiB), () => response.socket.end());
    });

  it("goes on from the next byte, in a range too", async () => {
    const data = seededBytes(450 * KiB);
    const [key, store] = [await stored(data), openStore({ endpoint: await breaking() })];
    expect(await sha256OfStream(await store.read(key))).toBe(sha256(data));
    const range = { start: 7, end: 333_333 };
    expect(await sha256OfStream(await store.read(key, range))).toBe(sha256(data.subarray(7, 333_333)));
  });

  it("fails rather than go on in an object that has replaced the first", async () => {
    const key = await stored(Buffer.alloc(150 * KiB, "a"));
    const replace = () => openStore().put({ key, type }, bytesOf(Buffer.alloc(150 * KiB, "b")));
    const reading = openStore({ endpoint: await breaking(replace) }).read(key);
    await expect(reading.then(text)).rejects.toMatchObject({ code: "unavailable" });
  });
});

it("sends the checksum that a bucket with Object Lock asks for", async () => {
  let refusals = 0;
  const endpoint = await answering(async (request, response) => {
    const body = await buffer(request);
    if (
      request.method === "PUT" &&
      request.headers["content-md5"] !== createHash("md5").update(body).digest("base64")
    ) {
      refusals++;
      const message =
        "Content-MD5 OR x-amz-checksum- HTTP header is required for Put Object requests with Object Lock parameters";
      return response
        .writeHead(400)
        .end(`<Error><Code>InvalidRequest</Code><Message>${message}</Message></Error>`);
    }
    const reply = await relay(request, body);
    reply.pipe(response.writeHead(reply.statusCode, reply.headers));
  });
  const [store, key, source] = [openStore({ endpoint }), unique(), `${unique()}%`];
  await store.put({ key: source, type }, bytesOf("content"));
  const multipart = { key, id: await store.createMultipart({ key, type }) };
  await store.putPart(multipart, 1, bytesOf("x"));
  const etag = await store.copyPart(multipart, 1, source, { start: 0, end: 4 });
  await store.completeMultipart(multipart, [{ number: 1, etag }]);
  expect([String(await bucket.read(key)), refusals]).toEqual(["cont", 1]);
});

it.each([
  [400, "InvalidStorageClass", false],
  [400, "KMS.NotFoundException", false],
  [403, "AccessDenied", false],
  [404, "NoSuchBucket", false],
  [413, "", false],
  [501, "NotImplemented", false],
  [400, "RequestTimeout", true],
  [400, "ExpiredToken", true],
  [400, "KMS.ThrottlingException", true],
  [400, "", true],
  [409, "OperationAborted", true],
  [429, "", true],
  [503, "SlowDown", true],
])("%i %s is worth repeating: %s", async (status, code, passing) => {
  const endpoint = await answering((_, response) =>
    response.writeHead(status).end(`<Error><Code>${code}</Code></Error>`),
  );
  const error = await openStore({ endpoint })
    .put({ key: "key", type }, bytesOf("x"))
    .catch((fault) => fault);
  expect([error.code, isTransient(error)]).toEqual(["unavailable", passing]);
});

it("names https:// at a plain store", async () => {
  const endpoint = (await answering((_, response) => response.end())).replace("http", "https");
  await expect(openStore({ endpoint }).check()).rejects.toThrow("Write http:// in place of https://");
});

it("probes a prefix that holds no delete markers", async () => {
  const prefixes = [];
  const endpoint = await answering(({ url }, response) => {
    prefixes.push(new URLSearchParams(url.split("?")[1]).get("prefix"));
    response.end("<ListBucketResult><Name>files</Name></ListBucketResult>");
  });
  await openStore({ endpoint }).check();
  expect(prefixes[0]).toBe(".partway/never-written/");
});

describe("a gateway", () => {
  async function behindProxy() {
    const { bucket, options } = await sharedStores();
    const proxy = await s3Proxy(bucket.endpoint);
    const { url } = await startGateway({
      ...options,
      s3Endpoint: proxy.endpoint,
      s3PublicEndpoint: bucket.endpoint,
    });
    return { url, proxy, publicEndpoint: bucket.endpoint };
  }

  it("downloads past a SlowDown, and redirects to the public endpoint", async () => {
    const { url, proxy, publicEndpoint } = await behindProxy();
    const { id } = await clientOf(url).upload(new Blob(["content"]), { name: "a" }).done;
    const faults = (["HeadObject", "GetObject"] as const).map((name) =>
      proxy.fail(name, { status: 503, times: 1 }),
    );
    expect(await (await fetch(`${url}/v1/uploads/${id}/content`)).text()).toBe("content");
    expect(faults.map(({ caught }) => caught.length)).toEqual([1, 1]);
    const redirected = await fetch(`${url}/v1/uploads/${id}/content?redirect`);
    expect([new URL(redirected.url).origin, await redirected.text()]).toEqual([publicEndpoint, "content"]);
  });

  it("tells a client of a lasting refusal at once, and takes the file when it is lifted", async () => {
    const { url, proxy } = await behindProxy();
    const headers = { "tus-resumable": "1.0.0" };
    const created = await fetch(`${url}/files`, {
      method: "POST",
      headers: { ...headers, "upload-length": "7" },
    });
    const patch = () =>
      fetch(created.headers.get("location"), {
        method: "PATCH",
        headers: { ...headers, "upload-offset": "0", "content-type": "application/offset+octet-stream" },
        body: "content",
      });
    const denial = proxy.fail("PutObject", { status: 403 });
    expect([(await patch()).status, denial.caught.length]).toEqual([423, 1]);
    denial.release();
    expect((await patch()).status).toBe(204);
  });
});
