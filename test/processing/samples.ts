import { readFile } from "node:fs/promises";
import { delimiter, dirname, join } from "node:path";
import sharp from "sharp";
import { run } from "../../infra/child.ts";
import { findOrInstall } from "../../infra/tools.ts";
import { tempDir } from "../support/temp.ts";

export const ffmpeg = await findOrInstall("ffmpeg");
process.env.PATH = dirname(ffmpeg) + delimiter + process.env.PATH;

/** Blue, but green from 1:29 to 1:32 and black for its first second. */
export function film(seconds: number, size = "64x48") {
  const paint = (colour, when) => `drawbox=c=${colour}:t=fill:enable='${when}'`;
  return `-f lavfi -i color=blue:s=${size}:r=2:d=${seconds} -vf ${paint("lime", "between(t,89,92)")},${paint("black", "lt(t,1)")}`;
}

/** The file that ffmpeg makes from these arguments. */
export async function encode(args: string, extension: string) {
  const path = join(await tempDir(), `sample.${extension}`);
  await run(ffmpeg, ["-loglevel", "error", ...args.split(" "), path]);
  return { path, bytes: await readFile(path) };
}

/** Red in its left half and blue in its right. */
export function picture(width = 1200, height = 600) {
  return sharp({ create: { width: width / 2, height, channels: 3, background: "red" } }).extend({
    right: width / 2,
    background: "blue",
  });
}

/** The strongest primary at a place in an image, which is given in fractions of its sides. */
export async function colourAt(image: Buffer, x = 0.5, y = 0.5) {
  const { data, info } = await sharp(image).raw().toBuffer({ resolveWithObject: true });
  const at = (Math.floor(y * info.height) * info.width + Math.floor(x * info.width)) * info.channels;
  return ["red", "green", "blue"].find((_name, channel) => data[at + channel] > 160) ?? "black";
}
