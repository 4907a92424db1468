import { KeyedMutex } from "../../base/keyed-mutex.ts";
import { type Kind, kindOf, SIGNATURE_SIZE } from "../../file-types/kinds.ts";
import { type CompletedFile, readBytes } from "./completed-file.ts";
import { type Ffmpeg, findFfmpeg } from "./ffmpeg.ts";
import { makeThumbnail, type Preview, readImage } from "./image.ts";
import type { Box } from "./variant-sizes.ts";
import { previewVideo } from "./video.ts";

/** Makes small pictures of images and videos, for both the thumbnail job and the variants that links ask for. */
export class Previews {
  readonly #videoTime: number;
  /** One image is decoded at a time, which bounds the memory. */
  readonly #decodeLock = new KeyedMutex();
  #ffmpeg?: Ffmpeg;

  /** `videoTime` is where in a video its frame is taken, in milliseconds. */
  constructor(videoTime: number) {
    this.#videoTime = videoTime;
  }

  get ffmpeg(): Ffmpeg | undefined {
    this.#ffmpeg ??= findFfmpeg();
    return this.#ffmpeg;
  }

  /** Makes a thumbnail or, given a box, a variant of an image. Undefined for a file of any other kind. */
  async make(
    object: CompletedFile,
    { kind, box }: { kind?: Kind; box?: Box },
    signal: AbortSignal,
  ): Promise<Preview | undefined> {
    const found = kind ?? kindOf([await readBytes(object, 0, SIGNATURE_SIZE)]);
    if (found === "image") {
      const bytes = await readImage(object);
      return this.#decodeLock.take(found, () => makeThumbnail(bytes, signal, { box }));
    }
    if (found !== "video" || box || !this.ffmpeg) return undefined;
    return previewVideo(object, { ...this.ffmpeg, time: this.#videoTime }, signal);
  }
}
