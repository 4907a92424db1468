import { fileURLToPath } from "node:url";
import { deserialize } from "node:v8";
import { formatSize, MiB } from "../../base/sizes.ts";
import { kindOf } from "../../file-types/kinds.ts";
import type { Findings } from "../../protocol/upload.ts";
import { type ColourSpace, statedColourSpace } from "./colour.ts";
import { type CompletedFile, readBytes, UnreadableError } from "./completed-file.ts";
import { runConfined } from "./confined.ts";
import type { Box } from "./variant-sizes.ts";

/** A thumbnail fits in a square of this many pixels a side. */
export const THUMBNAIL_SIDE = 512;

/** The most pixels in a picture that has to be decoded in one piece. An 8K frame fits. */
export const MAX_FRAME_PIXELS = 36_000_000;
const MAX_FILE_SIZE = 64 * MiB;

/** The script that resizes an image. The relative path is right both from src/ and from dist/. */
const RESIZE_SCRIPT = fileURLToPath(
  new URL("../../../dist/jobs/processing/resize-script.js", import.meta.url),
);

/** A thumbnail, with the dimensions (and duration) of the image or video that it was made from. */
export interface Preview {
  thumbnail: { data: Buffer; width: number; height: number };
  media: NonNullable<Findings["media"]>;
}

/** Reads a whole image into memory. Throws UnreadableError if the file is too large or is not an image. */
export async function readImage(object: CompletedFile): Promise<Buffer> {
  if (object.size > MAX_FILE_SIZE) {
    throw new UnreadableError(`the image is over ${formatSize(MAX_FILE_SIZE)}`);
  }
  const bytes = await readBytes(object, 0, object.size);
  // sharp picks its decoder from these bytes, so they are checked again to keep out its SVG decoder.
  if (kindOf([bytes]) !== "image") throw new UnreadableError("the object is no longer an image");
  return bytes;
}

/** How the resizing script is to treat an image. */
export interface Resizing {
  /** A video's frame comes with its colour space. An image states its own. */
  colours: ColourSpace;
  /** A variant's size. A thumbnail has none. */
  box?: Box;
}

/** Makes an image's thumbnail or variant with sharp, in a child process. */
export async function makeThumbnail(
  input: Buffer,
  signal: AbortSignal,
  { colours = statedColourSpace(input), box }: Partial<Resizing> = {},
): Promise<Preview> {
  const args = [RESIZE_SCRIPT, JSON.stringify({ colours, box })];
  return deserialize(await runConfined({ name: "sharp", program: process.execPath, args, input }, signal));
}
