import QuickLRU from "quick-lru";
import { MINUTE, SECOND } from "../../base/durations.ts";
import type { Log } from "../../base/log.ts";
import { Semaphore } from "../../base/semaphore.ts";
import { PartwayError } from "../../protocol/errors.ts";
import type { ServableFile, StoredFiles } from "../../uploads/index.ts";
import { THUMBNAIL } from "../../uploads/index.ts";
import { type CompletedFile, UnreadableError } from "./completed-file.ts";
import { OutOfTimeError } from "./confined.ts";
import type { Previews } from "./previews.ts";
import type { Box } from "./variant-sizes.ts";

/** Each holds a whole image in memory. With two, one image is read while the other is decoded. */
const MADE_AT_ONCE = 2;
const MAX_WAITING = 256;
const MAX_REMEMBERED_FAILURES = 10_000;
const FAILURE_MEMORY = 5 * MINUTE;

export interface VariantOptions {
  files: StoredFiles;
  previews: Previews;
  sizes: ReadonlyMap<string, Box>;
  log: Log;
}

/** The thumbnail, which has no box, or a named size. */
export interface Variant {
  /** Stands for the size in keys and ETags, so that a name whose size is changed gets new pictures. */
  shape: string;
  box?: Box;
}

/** Finds the variant of a file that a link asks for, and makes it if this is the first request. */
export class Variants {
  readonly #options: VariantOptions;
  readonly #decoders = new Semaphore(MADE_AT_ONCE);
  readonly #closing = new AbortController();
  readonly #making = new Map<string, Promise<Buffer>>();
  /** Without this, whoever has a link to a damaged picture could keep the decoder busy. */
  readonly #failures = new QuickLRU<string, PartwayError>({
    maxSize: MAX_REMEMBERED_FAILURES,
    maxAge: FAILURE_MEMORY,
  });

  constructor(options: VariantOptions) {
    this.#options = options;
  }

  /** Throws if no variant has this name. */
  named(name: string): Variant {
    if (name === THUMBNAIL) return { shape: THUMBNAIL };
    const box = this.#options.sizes.get(name);
    if (box) return { shape: `${box.width}x${box.height}-${box.fit}`, box };
    const names = [THUMBNAIL, ...this.#options.sizes.keys()].join(", ");
    throw new PartwayError("invalid_request", `There is no such variant. This gateway has: ${names}.`);
  }

  async read(file: ServableFile, variant: Variant): Promise<Buffer> {
    const task = JSON.stringify([file.store, file.key, file.label, variant.shape]);
    const underWay = this.#making.get(task);
    if (underWay) return underWay;
    const stored = await this.#options.files.variants.read(file, variant.shape);
    return stored ?? this.#making.get(task) ?? this.#begin(task, file, variant);
  }

  /** Ends the decoders that are running. */
  close(): void {
    this.#closing.abort(new PartwayError("draining", "This node is shutting down. Try again."));
  }

  #begin(task: string, file: ServableFile, variant: Variant): Promise<Buffer> {
    const failure = this.#failures.get(task);
    if (failure) throw failure;
    if (this.#making.size >= MAX_WAITING) {
      const message = "Too many pictures are waiting to be resized. Try again shortly.";
      throw new PartwayError("busy", message, { retryAfter: 5 * SECOND });
    }
    const making = this.#decoders
      .run(() => this.#make(file, variant))
      .catch((error) => {
        this.#closing.signal.throwIfAborted();
        const isDecoders = error instanceof UnreadableError || error instanceof OutOfTimeError;
        throw isDecoders ? this.#rememberFailure(task, file, error) : error;
      })
      .finally(() => this.#making.delete(task));
    this.#making.set(task, making);
    return making;
  }

  async #make(file: ServableFile, { shape, box }: Variant): Promise<Buffer> {
    const { files, previews } = this.#options;
    const { signal } = this.#closing;
    signal.throwIfAborted();
    // The variant may have been stored since it was looked for, by another request or another node.
    const stored = await files.variants.read(file, shape);
    if (stored) return stored;
    const object: CompletedFile = { size: file.size, read: (range) => files.readFile(file, range) };
    const preview = await previews.make(object, { kind: file.record?.kind, box }, signal);
    if (!preview) throw new UnreadableError("the file is not a picture");
    await files.variants.save(file, shape, preview.thumbnail.data);
    return preview.thumbnail.data;
  }

  #rememberFailure(task: string, { id }: ServableFile, cause: Error): PartwayError {
    this.#options.log.info({ upload: id, reason: cause.message }, "no variant could be made");
    const error =
      cause instanceof OutOfTimeError
        ? new PartwayError("busy", "Resizing took too long. Try again later.", { retryAfter: FAILURE_MEMORY })
        : new PartwayError("type_not_allowed", "The file is not a picture that can be resized.");
    this.#failures.set(task, error);
    return error;
  }
}
