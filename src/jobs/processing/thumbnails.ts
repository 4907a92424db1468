import type { Log } from "../../base/log.ts";
import type { Findings } from "../../protocol/upload.ts";
import type { Session } from "../../uploads/index.ts";
import { fileOf, objectOf, type StoredVariants, THUMBNAIL, VARIANT_TYPE } from "../../uploads/index.ts";
import { type CompletedFile, UnreadableError } from "./completed-file.ts";
import type { Previews } from "./previews.ts";
import type { Processor } from "./processing.ts";

export interface ThumbnailOptions {
  stored: StoredVariants;
  previews: Previews;
  log: Log;
}

/** Makes and stores the thumbnails of images and videos. */
export class Thumbnails implements Processor {
  readonly name = "thumbnails";
  readonly #options: ThumbnailOptions;

  constructor(options: ThumbnailOptions) {
    this.#options = options;
  }

  start(): void {
    if (this.#options.previews.ffmpeg) return;
    const message = "ffmpeg or ffprobe is not on the PATH, so videos get no thumbnails. Install ffmpeg.";
    this.#options.log.warn({}, message);
  }

  wants({ kind, findings }: Session): boolean {
    return kind !== "other" && !findings.thumbnail;
  }

  async process(session: Session, object: CompletedFile, signal: AbortSignal): Promise<Findings | undefined> {
    const { stored, previews, log } = this.#options;
    const preview = await previews.make(object, { kind: session.kind }, signal).catch((error) => {
      if (!(error instanceof UnreadableError)) throw error;
      log.info({ upload: session.id, reason: error.message }, "no thumbnail could be made");
    });
    if (!preview || !session.seal) return undefined;
    const { data, width, height } = preview.thumbnail;
    const { label } = objectOf(session, session.seal.stamp);
    const key = await stored.save({ ...fileOf(session), label, record: session }, THUMBNAIL, data);
    return { thumbnail: { key, type: VARIANT_TYPE, width, height }, media: preview.media };
  }
}
