import { readdir } from "node:fs/promises";
import { join } from "node:path";
import sharp from "sharp";
import { beforeAll, expect, test } from "vitest";
import { createGateway } from "../../src/index.ts";
import { thumbnailKey } from "../../src/uploads/rules/keys.ts";
import { colourAt, picture } from "../processing/samples.ts";
import { defer } from "../support/cleanup.ts";
import { built } from "../support/services.ts";
import { until } from "../support/until.ts";
import { bodyOf, oldLabel, refusalOf, startLibrary, startSharedLibrary } from "./library.ts";

const imageVariants = "avatar=64x64:cover,large=300x300";
const photo = await picture().jpeg().toBuffer();
const green = await sharp({ create: { width: 8, height: 8, channels: 3, background: "lime" } })
  .png()
  .toBuffer();
const isVariantWrite = ({ operation, key }) => operation === "PutObject" && key.endsWith(".webp");

beforeAll(built);

async function sidesOf(response: Response) {
  const { width, height, format } = await sharp(await bodyOf(response)).metadata();
  return `${format} ${width}x${height}`;
}

const withThumbnail = (app, { id }) =>
  until(async () => {
    const upload = await (await app.admin("GET", `/v1/uploads/${id}`)).json();
    return upload.thumbnail && upload;
  });

test("in embedded mode, variants have their named sizes and go with their file", async () => {
  const app = await startLibrary({ imageVariants, thumbnails: false });
  const { key } = await app.send(photo, { name: "me.jpg" });
  const avatar = await app.get(key, { variant: "avatar" });
  expect(avatar.headers.get("content-type")).toBe("image/webp");
  expect(avatar.headers.get("content-disposition")).toMatch(/^inline; filename="?me.webp"?$/);
  expect(await sidesOf(avatar)).toBe("webp 64x64");
  expect(await sidesOf(await app.get(key, { variant: "large" }))).toBe("webp 300x150");
  expect(await sidesOf(await app.get(key, { variant: "thumbnail" }))).toBe("webp 512x256");
  expect(await refusalOf(await app.get(key, { variant: "999x999" }))).toBe("400 invalid_request");
  expect((await app.erase(key)).status).toBe(204);
  expect(await readdir(join(app.gateway.dataDir, "files"))).toEqual([]);
});

test.each(["a=1", "a=0x1", "a=5000x1", "a=1x1:fill", "thumbnail=1x1", "a=1x1,a=2x2"])(
  "%s is no setting",
  async (bad) => {
    await expect(createGateway({ imageVariants: bad })).rejects.toThrow(/imageVariants.*variant/s);
  },
);

test("many requests make a variant once, and then it costs two S3 requests and no Redis call", async () => {
  const app = await startSharedLibrary({ imageVariants });
  const upload = await withThumbnail(app, await app.send(photo));
  app.s3.requests.length = 0;
  const crowd = Array.from({ length: 8 }, () => app.get(upload.key, { variant: "avatar" }).then(sidesOf));
  expect(new Set(await Promise.all(crowd))).toEqual(new Set(["webp 64x64"]));
  expect(app.s3.requests.filter(isVariantWrite)).toHaveLength(1);

  const monitor = await app.redis.monitor();
  defer(() => monitor.disconnect());
  const commands: string[] = [];
  monitor.on("monitor", (_time, args, source) => source !== "lua" && commands.push(args.join(" ")));
  for (const variant of ["avatar", "thumbnail"]) {
    app.s3.requests.length = commands.length = 0;
    expect((await app.get(upload.key, { variant })).status).toBe(200);
    await app.redis.echo(`after ${variant}`);
    await until(() => commands.includes(`echo after ${variant}`));
    expect(app.s3.requests.map(({ operation }) => operation)).toEqual(["HeadObject", "GetObject"]);
    expect(commands.filter((command) => command.includes(`:session:${upload.id}`))).toEqual([]);
  }
});

test("SVG, HTML and a damaged picture get no variant, and are not read again", async () => {
  const app = await startSharedLibrary({ imageVariants, thumbnails: false });
  const svg = '<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"/>';
  for (const body of [svg, "<html></html>", "", photo.subarray(0, 600)]) {
    const { key } = await app.send(body, { type: "image/png" });
    for (const _ of [1, 2]) {
      app.s3.requests.length = 0;
      expect(await refusalOf(await app.get(key, { variant: "avatar" }))).toBe("415 type_not_allowed");
    }
    expect(app.s3.requests.filter((each) => each.operation === "GetObject" && each.key === key)).toEqual([]);
  }
});

test("a replaced file's variant is not served for the new file, and is erased with the key", async () => {
  const app = await startSharedLibrary({
    imageVariants,
    thumbnails: false,
    beforeStart: () => ({ key: "me/avatar", replace: true }),
  });
  for (const [image, colour] of [
    [photo, "red"],
    [green, "green"],
  ]) {
    await app.send(image);
    expect(await colourAt(await bodyOf(await app.get("me/avatar", { variant: "large" })), 0.1)).toBe(colour);
    expect(await app.keys()).toHaveLength(2);
  }
  await app.erase("me/avatar");
  expect(await app.keys()).toEqual([]);
});

test("two files with one id and folder keep their thumbnails apart", async () => {
  const app = await startSharedLibrary();
  const key = "one request key for both";
  const first = await withThumbnail(app, await app.send(photo, { key, name: "first.jpg" }));
  expect(first.thumbnail.key).toBe(first.key.replace("first.jpg", `.thumbnail-${first.id}.webp`));
  await app.forget(first);
  const second = await withThumbnail(app, await app.send(green, { key, name: "second.png" }));
  expect(second.id).toBe(first.id);
  const colourOf = async (upload) =>
    colourAt(await bodyOf(await app.get(upload.key, { variant: "thumbnail" })), 0.1);
  expect([await colourOf(first), await colourOf(second)]).toEqual(["red", "green"]);
  await app.admin("DELETE", `/v1/uploads/${second.id}`);
  expect(await app.keys()).toEqual([first.thumbnail.key, first.key]);
});

test("a thumbnail with no label is served and erased with its file, and not with a later one of that id", async () => {
  const app = await startSharedLibrary({ keyTemplate: "uploads/{id}/{name}" });
  const key = "an earlier version's request key";
  const label = oldLabel(key);
  const old = { id: label.uploadId, key: `uploads/${label.uploadId}/old.jpg` };
  await app.plant(old.key, photo, label);
  await app.plant(thumbnailKey(old), "the old thumbnail");

  const later = await app.send("text", { key, name: "later.txt" });
  expect(later.id).toBe(old.id);
  expect((await app.get(later.key, { variant: "thumbnail" })).status).toBe(415);
  await app.erase(later.key);
  expect(await (await app.get(old.key, { variant: "thumbnail" })).text()).toBe("the old thumbnail");
  await app.erase(old.key);
  expect(await app.keys()).toEqual([]);
});

test.each(["by id", "by key with no record"])(
  "a deletion %s removes a variant whose setting has gone, and one that is being stored",
  async (how) => {
    const app = await startSharedLibrary({ imageVariants, thumbnails: false });
    const upload = await app.send(photo);
    await app.get(upload.key, { variant: "avatar" });
    const storing = app.s3.hold(isVariantWrite);
    const making = app.get(upload.key, { variant: "large" });
    await until(() => storing.caught[0]);

    const other = await app.addNode({ imageVariants: [] });
    if (how === "by id") await other.admin("DELETE", `/v1/uploads/${upload.id}`);
    else await app.forget(upload).then(() => other.erase(upload.key));
    await until(() => app.deletions()[0]);
    expect(await app.keys()).toEqual([]);
    storing.release();
    await making;
    expect(await app.keys()).toEqual([]);
  },
);
