import { request as forward } from "node:http";
import { text } from "node:stream/consumers";
import { beforeAll, describe, expect, it } from "vitest";
import { storeAddresses } from "../../src/gateway/file-stores.ts";
import { readSettings } from "../../src/gateway/settings/read.ts";
import { openStore, parseStoreUrl } from "../../src/storage/drivers.ts";
import { isGcs } from "../../src/storage/s3/client.ts";
import { S3Store } from "../../src/storage/s3/store.ts";
import { unique } from "../../src/uploads/session/ids.ts";
import { WAYS_TO_WRITE } from "../conformance/attributes.ts";
import { type } from "../conformance/object-store.ts";
import { defer } from "../support/cleanup.ts";
import { answering } from "../support/http-server.ts";
import { bytesOf } from "../support/memory-stores.ts";
import { type Bucket, s3Bucket } from "../support/services.ts";

const LINK = { type, disposition: "inline", seconds: 60 };
let bucket: Bucket;
beforeAll(async () => {
  bucket = await s3Bucket();
});

/** A store behind a server that answers some requests itself, with the status that `intercept` gives. */
async function storeBehind(intercept: (request) => number | false, options = {}) {
  const intercepted: string[] = [];
  const endpoint = await answering((request, response) => {
    const { method, url: path, headers } = request;
    const status = intercept(request);
    if (status) {
      intercepted.push(`${method} ${path}`);
      return response.writeHead(status).end(status === 200 ? "" : "<Error><Code>Refused</Code></Error>");
    }
    request.pipe(
      forward(bucket.endpoint, { method, path, headers }, (reply) =>
        reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
      ),
    );
  });
  const { region, credentials } = bucket;
  const store = new S3Store({ bucket: bucket.bucket, endpoint, region, credentials, ...options });
  defer(() => store.close());
  return { store, intercepted };
}

async function copyRange(store: S3Store) {
  const [source, key] = [unique(), unique()];
  await store.put({ key: source, type }, bytesOf("0123456789"));
  const multipart = { key, id: await store.createMultipart({ key, type }) };
  await store.copyPart(multipart, 1, source, { start: 2, end: 5 });
  await store.completeMultipart(multipart, await store.listParts(multipart));
  return text(await store.read(key));
}

describe("a store that cannot copy parts", () => {
  it.each([501, 400, 200])("gets them through the gateway if it answers %i", async (status) => {
    const { store, intercepted } = await storeBehind(
      ({ headers }) => "x-amz-copy-source" in headers && status,
    );
    expect([await copyRange(store), intercepted.length]).toEqual(["234", 1]);
  });

  it("is not mistaken for one that is failing", async () => {
    const { store } = await storeBehind(({ headers }) => "x-amz-copy-source" in headers && 503);
    await expect(copyRange(store)).rejects.toMatchObject({ code: "unavailable" });
  });
});

describe("Google Cloud Storage", () => {
  const refuseAsGcs = ({ url, headers }) =>
    (/[?&](x-id|delete)\b/.test(url) ||
      /SignedHeaders=[^,]*accept-encoding/.test(headers.authorization ?? "") ||
      Object.keys(headers).some((name) =>
        /^x-amz-(copy-source|tagging|(sdk-)?checksum|server-side)/.test(name),
      )) &&
    400;

  it("is sent nothing that it refuses", async () => {
    const { store, intercepted } = await storeBehind(refuseAsGcs, { dialect: "gcs" });
    const key = unique();
    await store.check();
    for (const [, write] of WAYS_TO_WRITE) await write(store, { key, type, metadata: { a: "b" } });
    expect(await (await fetch(await store.presign(key, LINK))).text()).toBe("x");
    expect(await copyRange(store)).toBe("234");
    const id = await store.createMultipart({ key, type });
    expect(await store.listMultiparts(key)).toEqual([id]);
    await store.abortMultipart({ key, id });
    await store.delete([key]);
    expect(intercepted).toEqual([]);
  });

  it("would refuse the requests that other stores get", async () => {
    await expect(copyRange((await storeBehind(refuseAsGcs)).store)).rejects.toMatchObject({
      code: "unavailable",
    });
  });

  it("gets an MD5 with every object and part", async () => {
    const lacksMd5 = ({ method, headers }) => method === "PUT" && !headers["content-md5"] && 400;
    expect(await copyRange((await storeBehind(lacksMd5, { dialect: "gcs" })).store)).toBe("234");
  });

  it("is known by its endpoint, and has no tags or encryption settings", async () => {
    const known = (endpoint: string) => isGcs({ bucket: "files", endpoint });
    expect(["https://storage.googleapis.com", "https://a.googleapis.com.test"].map(known)).toEqual([
      true,
      false,
    ]);
    const { store } = await storeBehind(refuseAsGcs, { dialect: "gcs" });
    expect(() => store.checkAttributes({ tags: { a: "b" } })).toThrow("has no tags");
    await expect(storeBehind(refuseAsGcs, { dialect: "gcs", sse: "AES256" })).rejects.toThrow("default key");
  });
});

it.each([
  ["", "http://store.localhost/files/key?"],
  ["&addressing=virtual", "http://files.store.localhost/key?"],
])("addresses a bucket by the choice %j", async (choice, start) => {
  const env = { PARTWAY_STORE_A_ACCESS_KEY_ID: "id", PARTWAY_STORE_A_SECRET_ACCESS_KEY: "secret" };
  const store = await openStore(parseStoreUrl(`s3://files?endpoint=http://store.localhost${choice}`, "a"), {
    env,
  });
  defer(store.close);
  expect((await store.objects.presign("key", LINK)).slice(0, start.length)).toBe(start);
});

it("addresses the default bucket by its setting", async () => {
  const settings = readSettings({
    s3Bucket: "files",
    s3Endpoint: "http://store.localhost",
    s3Addressing: "virtual",
  });
  const files = await openStore(storeAddresses(settings)[0], { s3Credentials: bucket.credentials });
  defer(files.close);
  expect(await files.objects.presign("key", LINK)).toMatch(/^http:\/\/files\.store\.localhost\/key\?/);
});
