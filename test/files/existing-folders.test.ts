import { mkdir, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { gzipSync } from "node:zlib";
import { PutObjectCommand } from "@aws-sdk/client-s3";
import sharp from "sharp";
import { beforeAll, expect, test } from "vitest";
import { createGateway } from "../../src/index.ts";
import { colourAt } from "../processing/samples.ts";
import { built } from "../support/services.ts";
import { bodyOf, refusalOf, startLibrary, startSharedLibrary } from "./library.ts";

beforeAll(built);

const options = { existingFolders: "old/", imageVariants: "small=16x16,large=32x32", metricsPort: 0 };
const square = (background) =>
  sharp({ create: { width: 64, height: 64, channels: 3, background } })
    .png()
    .toBuffer();

async function onDisk() {
  const app = await startLibrary(options);
  async function plant(key, body) {
    const path = join(app.gateway.dataDir, "files", key);
    await mkdir(dirname(path), { recursive: true });
    await writeFile(path, body);
  }
  return { ...app, plant };
}

test.each([
  ["S3", () => startSharedLibrary(options)],
  ["disk", onDisk],
])(
  "on %s, an object in an existing folder is shown, resized and erased, and no other is",
  async (_, start) => {
    const app = await start();
    for (const key of ["old/a/b.txt", "old/c.txt", "older/b.txt"]) await app.plant(key, "from before");
    const range = await app.get("old/a/b.txt", {}, { headers: { range: "bytes=5-" } });
    expect([range.status, await range.text()]).toEqual([206, "before"]);
    expect(await refusalOf(await app.get("older/b.txt"))).toBe("404 not_found");
    expect(await refusalOf(await app.erase("older/b.txt"))).toBe("404 not_found");

    const colourOf = async (variant) => colourAt(await bodyOf(await app.get("old/p.png", { variant })), 0.1);
    for (const [background, colour] of [
      ["red", "red"],
      ["lime", "green"],
    ]) {
      await app.plant("old/p.png", await square(background));
      expect([await colourOf("small"), await colourOf("thumbnail")]).toEqual([colour, colour]);
    }

    await app.client.deleteFile("old/c.txt");
    expect(await app.client.deleteFolder("old", { wait: true })).toMatchObject({ deleted: 2, skipped: 0 });
    expect(await app.client.deleteFolder("older", { wait: true })).toMatchObject({ deleted: 0, skipped: 1 });
    expect((await app.get("old/p.png", { variant: "small" })).status).toBe(404);
  },
);

test("the original is never written, and the variants of what it was before are removed", async () => {
  const app = await startSharedLibrary(options);
  for (const [background, variant] of [
    ["red", "small"],
    ["lime", "large"],
  ]) {
    await app.plant("old/p.png", await square(background));
    expect((await app.get("old/p.png", { variant })).status).toBe(200);
  }
  expect(await app.keys()).toEqual([expect.stringContaining("32x32"), "old/p.png"]);
  expect(
    app.s3.requests.filter(({ operation, key }) => operation === "PutObject" && key === "old/p.png"),
  ).toEqual([]);
  await app.client.deleteFile("old/p.png");
  expect(await app.keys()).toEqual([]);
});

test("a page in an existing folder is not served as one", async () => {
  const app = await startSharedLibrary(options);
  const { client, bucket: Bucket } = app.bucket;
  await client.send(
    new PutObjectCommand({ Bucket, Key: "old/a.html", Body: "<p>", ContentType: "text/html" }),
  );
  const { headers } = await app.get("old/a.html");
  expect(headers.get("content-type")).toBe("application/octet-stream");
  expect(headers.get("content-disposition")).toMatch(/^attachment/);
});

test("an object that was stored compressed arrives as its content", async () => {
  const app = await startSharedLibrary(options);
  const { client, bucket: Bucket } = app.bucket;
  await client.send(
    new PutObjectCommand({ Bucket, Key: "old/a.csv", Body: gzipSync("a,b"), ContentEncoding: "gzip" }),
  );
  expect(await (await app.get("old/a.csv")).text()).toBe("a,b");
});

test.each(["media:old/", ".partway/", "a/../b"])(
  "the gateway refuses to start with %s",
  async (existingFolders) => {
    await expect(createGateway({ existingFolders })).rejects.toThrow("existingFolders");
  },
);
