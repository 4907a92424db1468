import { crc32 } from "node:zlib";
import sharp from "sharp";
import { beforeAll, expect, test } from "vitest";
import { MiB, seededBytes, sha256 } from "../support/bytes.ts";
import { colourAt, picture } from "./samples.ts";
import { startStudio } from "./studio.ts";

let studio: Awaited<ReturnType<typeof startStudio>>;
beforeAll(async () => {
  studio = await startStudio();
});

test.each(["jpeg", "png", "webp", "gif", "tiff", "avif"])("a %s image gets a thumbnail", async (format) => {
  const upload = await studio.send(await picture(640, 40).toFormat(format, { effort: 1 }).toBuffer());
  const { thumbnail, media, image } = await studio.thumbnailOf(upload);
  expect(media).toEqual({ width: 640, height: 40 });
  expect(thumbnail).toMatchObject({ type: "image/webp", width: 512, height: 32 });
  expect(await sharp(image).metadata()).toMatchObject({ format: "webp", width: 512, height: 32 });
  expect([await colourAt(image, 0.1), await colourAt(image, 0.9)]).toEqual(["red", "blue"]);
});

test("a rotated JPEG is turned upright, and its metadata stays behind", async () => {
  const photo = await picture().withMetadata({ orientation: 6 }).jpeg().toBuffer();
  const { media, image } = await studio.thumbnailOf(await studio.send(photo));
  expect(media).toEqual({ width: 600, height: 1200 });
  const { width, height, exif } = await sharp(image).metadata();
  expect({ width, height, exif }).toEqual({ width: 256, height: 512, exif: undefined });
  expect([await colourAt(image, 0.5, 0.1), await colourAt(image, 0.5, 0.9)]).toEqual(["red", "blue"]);
});

test("a small image is not enlarged", async () => {
  const { thumbnail } = await studio.thumbnailOf(await studio.send(await picture(2, 1).png().toBuffer()));
  expect(thumbnail).toMatchObject({ width: 2, height: 1 });
});

test("an image of several parts gets one too", async () => {
  const padded = Buffer.concat([await picture().jpeg().toBuffer(), seededBytes(9 * MiB)]);
  expect(await colourAt((await studio.thumbnailOf(await studio.send(padded))).image, 0.1)).toBe("red");
});

/** A small PNG whose header claims other sides. */
async function claiming(width, height, options = {}) {
  const png = await picture(2, 2).png(options).toBuffer();
  png.writeUInt32BE(width, 16);
  png.writeUInt32BE(height, 20);
  png.writeUInt32BE(crc32(png.subarray(12, 29)), 29);
  return png;
}

test.each([
  ["is cut short", async () => (await picture().jpeg().toBuffer()).subarray(0, 2000), /premature end/i],
  ["has too many pixels", () => claiming(20_000, 20_000), /20000 by 20000 pixels are over the limit/],
  ["is too wide", () => claiming(100_000, 1), /over the limit/],
  ["is too large to decode at once", () => claiming(7000, 7000, { progressive: true }), /over the limit/],
])("an image that %s stays stored, without a thumbnail", async (_what, make, reason) => {
  const bytes = await make();
  const upload = await studio.send(bytes);
  expect(await studio.refusalOf(upload)).toMatch(reason);
  expect(await studio.read(upload.id)).toEqual(upload);
  expect((await studio.call(upload.id, "/thumbnail")).status).toBe(404);
  const content = await studio.call(upload.id, "/content");
  expect(sha256(Buffer.from(await content.arrayBuffer()))).toBe(sha256(bytes));
});

test("an SVG is never drawn, not even behind an image's signature", async () => {
  const svg =
    '<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"><rect width="9" height="9"/></svg>';
  const plain = await studio.send(svg, "drawing.png");
  for (const signature of ["GIF89a", "RIFF    WEBP", "\0\0\0\x01ftypavif", "II*\0"]) {
    expect(await studio.refusalOf(await studio.send(signature + svg))).not.toMatch(/svg|xml/i);
  }
  expect(await studio.read(plain.id)).toEqual(plain);
});
