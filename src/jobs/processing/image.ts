import type { Metadata } from "sharp";
import type { Findings } from "../../protocol/upload.ts";
import { kindOf } from "../../uploads/kinds.ts";
import { formatSize, MiB } from "../../uploads/sizes.ts";
import { type Published, readBytes, UnreadableError } from "./published.ts";

/** A thumbnail fits in a square of this many pixels a side. */
export const THUMBNAIL_SIDE = 512;
export const THUMBNAIL_TYPE = "image/webp";

/** For what has to be decoded in one piece. An 8K frame fits. */
export const MAX_FRAME_PIXELS = 36_000_000;
/** For what is decoded a few rows at a time. */
const MAX_STREAMED_PIXELS = 210_000_000;
const MAX_SIDE = 32_768;
const MAX_FILE_SIZE = 64 * MiB;
const TIME_LIMIT_SECONDS = 30;

export interface Preview {
  thumbnail: { data: Buffer; width: number; height: number };
  media: NonNullable<Findings["media"]>;
}

export async function readImage(object: Published): Promise<Buffer> {
  if (object.size > MAX_FILE_SIZE) {
    throw new UnreadableError(`the image is over ${formatSize(MAX_FILE_SIZE)}`);
  }
  const bytes = await readBytes(object, 0, object.size);
  // sharp picks its loader by these very bytes, and the one for SVG must never be it.
  if (kindOf([bytes]) !== "image") throw new UnreadableError("the object is no longer an image");
  return bytes;
}

/** Turns the image upright, and leaves its metadata, such as where it was taken, out of the thumbnail. */
export async function shrink(bytes: Buffer): Promise<Preview> {
  // Loaded on first use, since libvips is large. Its process-wide settings are left to the app.
  const { default: sharp } = await import("sharp");
  try {
    const image = sharp(bytes, { autoOrient: true, failOn: "truncated", limitInputPixels: false });
    const metadata = await image.metadata();
    checkPixels(metadata);
    const { data, info } = await image
      .resize(THUMBNAIL_SIDE, THUMBNAIL_SIDE, { fit: "inside", withoutEnlargement: true })
      .webp({ effort: 2 })
      .timeout({ seconds: TIME_LIMIT_SECONDS })
      .toBuffer({ resolveWithObject: true });
    return { thumbnail: { data, width: info.width, height: info.height }, media: metadata.autoOrient };
  } catch (error) {
    throw new UnreadableError((error as Error).message);
  }
}

function checkPixels({ format, isProgressive, width, height }: Metadata): void {
  const streamed = (format === "jpeg" || format === "png") && !isProgressive;
  const limit = streamed ? MAX_STREAMED_PIXELS : MAX_FRAME_PIXELS;
  if (width * height > limit || Math.max(width, height) > MAX_SIDE) {
    throw new Error(`the image's ${width} by ${height} pixels are over the limit`);
  }
}
