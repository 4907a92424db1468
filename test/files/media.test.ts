import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import sharp from "sharp";
import { expect, test } from "vitest";
import { confirmType, HEAD_SIZE, judgeType } from "../../src/file-types/judge.ts";
import { encode } from "../processing/samples.ts";
import { GiB, KiB, seededBytes } from "../support/bytes.ts";
import { tempDir } from "../support/temp.ts";
import { fixture, REFUSED, UNKNOWN, verdict } from "./judging.ts";

const SOUND = "-f lavfi -i anoisesrc=d=3:seed=1";
/** The sound is the first track, which is all that a glance at the file would see. */
const FILM = `${SOUND} -f lavfi -i color=s=176x144:d=3:r=1 -map 0 -map 1`;

const noise = () => sharp(seededBytes(30_000), { raw: { width: 100, height: 100, channels: 3 } });

test.each([
  ["chromium-voice.webm", "audio/webm;codecs=opus", "audio/*", "audio/webm"],
  ["chromium-voice.webm", "video/webm", "audio/* video/*", "audio/webm"],
  ["chromium-voice.webm", "video/webm", "video/*", "video/webm"],
  ["chromium-voice-pcm.webm", "audio/webm;codecs=pcm", "audio/*", "audio/webm"],
  ["chromium-voice.mp4", "audio/mp4;codecs=opus", "audio/*", "audio/mp4"],
  ["chromium-film.webm", "audio/webm", "audio/*", REFUSED],
  ["chromium-film.mp4", "audio/mp4", "audio/*", REFUSED],
  ["chromium-film-h264.webm", "video/webm", "video/webm", "video/webm"],
  ["pillow.heic", UNKNOWN, "image/heif", "image/heif"],
  ["pillow.heic", "video/mp4", "video/* audio/*", REFUSED],
])("%s declared as %s under %s is %s", async (name, declared, allowed, type) => {
  expect(await verdict(fixture(name), declared, allowed)).toBe(type);
});

test.each([
  ["mp4", "", "audio/mp4", "video/mp4"],
  ["mov", "", "audio/mp4", "video/quicktime"],
  ["3gp", " -c:a aac", "audio/3gpp", "video/3gpp"],
  ["mkv", "", "audio/x-matroska", "video/x-matroska"],
  ["ogg", "", "audio/ogg", "video/ogg"],
  ["asf", "", "audio/x-ms-wma", "video/x-ms-wmv"],
])("%s is sound or film by its tracks", async (extension, codec, audio, video) => {
  const [sound, film] = await Promise.all([SOUND, FILM].map((input) => encode(input + codec, extension)));
  expect(await verdict(sound.bytes, UNKNOWN, audio)).toBe(audio);
  expect(await verdict(sound.bytes, video, "audio/*")).toMatch(/^audio\//);
  expect(await verdict(film.bytes, audio, "audio/*")).toBe(REFUSED);
  expect(await verdict(film.bytes, audio, `${audio} ${video}`)).toBe(video);
});

test("a film is refused early if its index comes first, and late if it only has the brand of M4A", async () => {
  const { bytes } = await encode(`${FILM} -movflags +faststart`, "mp4");
  await expect(judgeType(bytes.subarray(0, HEAD_SIZE), "audio/mp4", ["audio/*"])).rejects.toThrow(
    "video/mp4",
  );
  const branded = (await encode(FILM, "mp4")).bytes.fill("M4A ", 8, 12);
  expect(await verdict(branded, "audio/mp4", "audio/*")).toBe(REFUSED);
});

test.each([
  ["mp3", "audio/mp3"],
  ["m4a", "audio/mp4"],
  ["flac", "audio/x-flac"],
])("%s with a large cover picture is %s", async (extension, type) => {
  const cover = join(await tempDir(), "cover.png");
  await writeFile(cover, await noise().png().toBuffer());
  const attach = `-i ${cover} -map 0 -map 1 -c:v copy -disposition:v attached_pic`;
  expect(await verdict((await encode(`${SOUND} ${attach}`, extension)).bytes, UNKNOWN, type)).toBe(type);
});

test("an ID3 tag counts only with sound behind it, which may begin in the middle of a frame", async () => {
  const tag = Buffer.concat([Buffer.from("ID3\x04\0\0\0\x02\0\0"), Buffer.alloc(32 * KiB)]);
  const cut = (await encode(SOUND, "mp3")).bytes.subarray(1000);
  const asSound = (...parts) => verdict(Buffer.concat(parts), "audio/mpeg", "audio/*");
  expect([await asSound(cut), await asSound(tag, cut)]).toEqual(["audio/mpeg", "audio/mpeg"]);
  expect(await asSound(tag, fixture("chromium-film.mp4"))).toBe(REFUSED);
  expect(await asSound(tag, seededBytes(20 * KiB))).toBe(REFUSED);
});

test.each([
  [SOUND, "wav", "audio/x-wav"],
  [`${SOUND} -rf64 always`, "wav", "audio/wav"],
  [SOUND, "caf", "audio/x-caf"],
  [FILM, "mov", "video/mp4"],
  [FILM, "avi", "video/x-msvideo"],
  ["-f lavfi -i color=s=8x8:d=2:r=1", "apng", "image/png"],
])("a list may use another name for the format (%#)", async (input, extension, type) => {
  expect(await verdict((await encode(input, extension)).bytes, UNKNOWN, type)).toBe(type);
});

test("a picture is known although its metadata outlasts the head", async () => {
  const tagged = () =>
    noise().withXmp(
      `<x:xmpmeta xmlns:x="adobe:ns:meta/">${seededBytes(20 * KiB).toString("hex")}</x:xmpmeta>`,
    );
  for (const format of ["png", "tiff", "jpeg"] as const) {
    const bytes = await tagged().toFormat(format, { compression: "lzw" }).toBuffer();
    expect(await verdict(bytes, "image/jpg", "image/*")).toBe(`image/${format}`);
  }
});

test("a file of endless boxes costs a bounded number of reads, and proves nothing", async () => {
  const start = Buffer.from("\0\x10\0\0ftypM4A ");
  let reads = 0;
  const read = async (at, length) => {
    reads++;
    return Buffer.concat([at === 0 ? start : Buffer.from("\0\x10\0\0free")], length);
  };
  await expect(confirmType({ size: GiB, read }, "audio/mp4", ["audio/*"])).rejects.toThrow("no known type");
  expect(reads).toBe(64);
});
