import { dirname } from "node:path";
import { expect, test } from "vitest";
import { startBackend } from "../jobs/backend.ts";
import { KiB, MiB, seededBytes, sha256 } from "../support/bytes.ts";
import { sharedStores } from "../support/gateway.ts";
import { s3Proxy } from "../support/s3-proxy.ts";
import { until } from "../support/until.ts";
import { checksum, connectWire } from "../support/wire.ts";
import { colourAt, picture } from "./samples.ts";
import { startStudio } from "./studio.ts";

const photo = await picture().jpeg().toBuffer();
const isThumbnail = (operation) => (request) => request.operation === operation && /webp$/.test(request.key);

/** A studio on Redis and S3, whose requests to S3 pass through `s3`. */
async function startShared(more = {}) {
  const { bucket, options } = await sharedStores();
  const s3 = await s3Proxy(bucket.endpoint);
  const addNode = (own = {}) => startStudio({ ...options, s3Endpoint: s3.endpoint, ...own });
  return { ...(await addNode(more)), bucket, s3, addNode };
}

test("another node makes the thumbnail, which is stored beside the object and deleted with it", async () => {
  const backend = await startBackend();
  const hooks = { webhookUrl: backend.url, webhookSecret: backend.secret, sha256: true };
  const { client, send, call, bucket, addNode, thumbnailOf } = await startShared({
    ...hooks,
    runJobs: false,
  });
  const upload = await send(photo);
  const updates = [];
  await client.watch({ id: upload.id }).on("update", (update) => updates.push(update)).ready;
  expect((await call(upload.id, "/thumbnail")).status).toBe(404);

  await addNode(hooks);
  const { thumbnail, image } = await thumbnailOf(upload);
  expect(dirname(thumbnail.key)).toBe(dirname(upload.key));
  expect(sha256(await bucket.read(thumbnail.key))).toBe(sha256(image));
  expect((await call(upload.id, "/thumbnail")).headers.get("content-type")).toBe("image/webp");

  const found = { thumbnail, media: { width: 1200, height: 600 }, sha256: sha256(photo) };
  expect(await until(() => updates.find((update) => update.sha256))).toMatchObject(found);
  const processed = () => backend.calls.filter(({ body }) => body.type === "upload.processed");
  await until(() => processed().length > 0);
  expect(processed()).toMatchObject([{ body: { data: found } }]);

  await call(upload.id, "", "DELETE");
  expect(await bucket.keys()).toEqual([]);
});

test("a file that is no image or video costs no job and no read, whatever it is called", async () => {
  const { client, send, thumbnailOf, s3 } = await startShared();
  s3.requests.length = 0;
  const named = (size) => client.upload(new File([seededBytes(size)], "a.jpg", { type: "image/jpeg" })).done;
  const others = await Promise.all([0, 20 * KiB, 9 * MiB].map(named));
  await thumbnailOf(await send(photo));
  const about = ({ id }) =>
    s3.requests.filter(({ key }) => key.includes(id)).map(({ operation }) => operation);
  expect(others.map(about)).toEqual([
    ["PutObject"],
    ["PutObject"],
    ["CreateMultipartUpload", "UploadPart", "UploadPart", "HeadObject", "CompleteMultipartUpload"],
  ]);
});

test("an upload deleted while its thumbnail is being stored leaves nothing", async () => {
  const { send, call, bucket, s3 } = await startShared();
  const storing = s3.hold(isThumbnail("PutObject"));
  const upload = await send(photo);
  await until(() => storing.caught[0]);
  await call(upload.id, "", "DELETE");
  storing.release();
  await until(() => storing.caught[0].status);
  await expect.poll(() => bucket.keys(), { timeout: 30_000 }).toEqual([]);
});

test("an upload never gets the thumbnail of another that took its key", async () => {
  const { send, read, thumbnailOf, bucket, s3 } = await startShared({
    beforeStart: () => ({ key: "shared", replace: true }),
  });
  const reading = s3.hold("GetObject", { times: 1 });
  const first = await send(photo);
  await until(() => reading.caught[0]);
  const replacement = Buffer.concat([await picture(2, 2).png().toBuffer(), Buffer.alloc(photo.length)]);
  const { thumbnail } = await thumbnailOf(await send(replacement));
  const before = s3.requests.length;
  reading.release();
  // The first upload's job ends by listing its variants, to delete any that it has stored.
  await until(() => s3.requests.slice(before).find(({ operation }) => operation === "ListObjects")?.status);
  expect(s3.requests.slice(before).filter(isThumbnail("PutObject"))).toEqual([]);
  expect(await read(first.id)).toEqual(first);
  // Each upload has a note, since the key names no owner.
  const note = expect.stringMatching(/^\.partway-notes\/owners\/\w+\/file-/);
  expect(await bucket.keys()).toEqual([note, note, thumbnail.key, "shared"]);
});

test("a fault of the store only delays a thumbnail", async () => {
  const { send, thumbnailOf, s3 } = await startShared();
  const fault = s3.fail("GetObject", { times: 1 });
  expect(await colourAt((await thumbnailOf(await send(photo))).image, 0.1)).toBe("red");
  expect(fault.caught).toHaveLength(1);
});

test("no upload can take a thumbnail's key", async () => {
  const { send, thumbnailOf } = await startStudio({ beforeStart: () => ({ key: "flat/{name}" }) });
  const upload = await send(photo);
  const { thumbnail, image } = await thumbnailOf(upload);
  expect((await send("mine", thumbnail.key)).key).not.toBe(thumbnail.key);
  expect((await thumbnailOf(upload)).image).toEqual(image);
});

test("an image of several parts whose first bytes came apart still gets its thumbnail", async () => {
  const { gateway, thumbnailOf } = await startStudio({ partSize: "5MiB" });
  const bytes = Buffer.concat([photo, seededBytes(5 * MiB)]);
  const { open, ask } = await connectWire(gateway.url);
  const request = { key: "one request key for both", size: bytes.length };
  const { id } = (await open(request)).upload;
  await ask("chunk", { id, offset: 0, data: bytes.subarray(0, 2) });
  await ask("pause", { id });
  await open(request);
  for (let offset = 2; offset < bytes.length; offset += MiB) {
    await ask("chunk", { id, offset, data: bytes.subarray(offset, offset + MiB) });
  }
  await ask("finish", { id, crc32: checksum(bytes) });
  expect(await colourAt((await thumbnailOf({ id })).image, 0.1)).toBe("red");
});

test.each([0, 20 * KiB, 9 * MiB])(
  "with sha256 on, a file of %i bytes is announced with its hash",
  async (size) => {
    const { gateway, send } = await startStudio({ sha256: true, thumbnails: false });
    const bytes = Buffer.concat([photo, seededBytes(size)], size);
    const processed = new Promise((resolve) => gateway.on("processed", resolve));
    await send(bytes);
    expect(await processed).toMatchObject({ sha256: sha256(bytes) });
    expect(await processed).not.toHaveProperty("thumbnail");
  },
);
