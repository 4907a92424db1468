import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { MINUTE } from "../../base/durations.ts";
import type { Context } from "../context.ts";
import { ignoreMissing, type Label, type ObjectInfo } from "../objects/object-store.ts";
import { retryBriefly } from "../objects/retries.ts";
import { thumbnailKey, variantFolder } from "../rules/keys.ts";
import { readStamp } from "../session/label.ts";
import type { Session } from "../session/session.ts";
import {
  belongsTo,
  creationTimeOf,
  type FileRef,
  fileAt,
  isExisting,
  isRecordOf,
  isSameLabel,
  type ObjectPlace,
} from "./file-ref.ts";

/** The variant that every picture and video has. */
export const THUMBNAIL = "thumbnail";
export const VARIANT_TYPE = "image/webp";

/** S3 refuses requests from a node whose clock is further than this from its own. */
const STORE_CLOCK_SKEW = 15 * MINUTE;

/** A file, with its record if the caller has that at hand. */
type Original = FileRef & { record?: Session; label?: Label };
type LabelledOriginal = Original & { label: Label };

/**
 * Keeps the thumbnails and other resized copies of files. Each carries the label of its file, so that it is
 * never served for another file with the same key or id, nor deleted with one. A variant's `shape` is
 * `THUMBNAIL`, or text that stands for its size and is safe in a key.
 */
export class StoredVariants {
  readonly #context: Context;

  constructor(context: Context) {
    this.#context = context;
  }

  /** A variant's bytes. Undefined if it has not been made yet. */
  async read(file: LabelledOriginal, shape: string): Promise<Buffer | undefined> {
    for (const key of [...(shape === THUMBNAIL ? [thumbnailKey(file)] : []), keyOf(file, shape)]) {
      const body = await retryBriefly(() => this.#context.stores.of(file).read(key)).catch(ignoreMissing);
      if (body && (body.label ? isSameLabel(file.label, body.label) : isOldThumbnailOf(file, key, body))) {
        return buffer(body);
      }
      body?.destroy();
    }
    return undefined;
  }

  /** Stores a variant, and returns its key. */
  async save(file: LabelledOriginal, shape: string, data: Uint8Array): Promise<string> {
    const objects = this.#context.stores.of(file);
    const usual = shape === THUMBNAIL && !isExisting(file) && (await this.#mayUseThumbnailKey(file));
    const key = usual ? thumbnailKey(file) : keyOf(file, shape);
    const object = { key, type: VARIANT_TYPE, label: file.label };
    try {
      await retryBriefly(() => objects.putStream(object, Readable.from([data])));
    } finally {
      // A deletion removes the file first and its variants afterwards. So either the deletion finds this
      // variant, or the file is found missing here.
      await retryBriefly(
        async () => belongsTo(file, fileAt(file, await objects.stat(file.key))) || objects.delete([key]),
      );
    }
    // Nobody tells the gateway when such a file changes, so the variants of what it was before go now.
    if (isExisting(file)) await retryBriefly(() => this.deleteAllAt(file));
    return key;
  }

  /** Deletes a file's thumbnail and variants, whatever sizes are set now. Delete the file itself first. */
  async deleteAllOf(file: Original): Promise<void> {
    const objects = this.#context.stores.of(file);
    const [stored, usual] = await Promise.all([
      objects.list(variantFolder(file.key)),
      objects.stat(thumbnailKey(file)),
    ]);
    const keys = stored.filter((key) => key.startsWith(prefixOf(file)));
    if (usual && isThumbnailOf(file, usual)) keys.push(thumbnailKey(file));
    if (keys.length > 0) await objects.delete(keys);
  }

  /** Deletes the variants of every file that has had this key, except those of the file that has it now. */
  async deleteAllAt(place: ObjectPlace): Promise<void> {
    const { key } = place;
    const objects = this.#context.stores.of(place);
    const stored = await objects.list(variantFolder(key));
    if (stored.length === 0) return;
    const current = fileAt(place, await objects.stat(key));
    await objects.delete(stored.filter((each) => !current || !each.startsWith(prefixOf(current))));
  }

  /** Two files can share an id and a folder. The usual key then goes to the thumbnail that is stored first. */
  async #mayUseThumbnailKey(file: Original): Promise<boolean> {
    const { sessions, stores } = this.#context;
    const objects = stores.of(file);
    const taken = await retryBriefly(() => objects.stat(thumbnailKey(file)));
    if (taken) return isThumbnailOf(file, taken);
    // A later upload with this id may be storing its thumbnail at this moment.
    if (file.record) return isRecordOf(file, file.record);
    return sessions.get(file.id).then(
      (session) => !session || isRecordOf(file, session),
      () => false,
    );
  }
}

function prefixOf({ id, key, generation }: FileRef): string {
  return `${variantFolder(key)}${id}-${generation}-`;
}

function keyOf(file: FileRef, shape: string): string {
  return `${prefixOf(file)}${shape}.webp`;
}

function isThumbnailOf(file: Original, object: ObjectInfo): boolean {
  return object.label ? belongsTo(file, object) : isOldThumbnailOf(file, thumbnailKey(file), object);
}

/**
 * Earlier versions stored thumbnails with no label. Such a thumbnail is this file's unless it is older than
 * the file's upload, in which case it belongs to an earlier upload with the same id.
 */
function isOldThumbnailOf(file: Original, key: string, object: Pick<ObjectInfo, "modifiedAt">): boolean {
  if (key !== thumbnailKey(file) || (file.label && readStamp(file.label).owner)) return false;
  if (file.record?.findings.thumbnail?.key === key) return true;
  return (object.modifiedAt ?? Infinity) >= creationTimeOf(file) - (file.record ? 0 : STORE_CLOCK_SKEW);
}
