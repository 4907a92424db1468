import { buffer } from "node:stream/consumers";
import { fileTypeFromBuffer } from "file-type";
import { mediaTypeOf } from "../../base/media-types.ts";
import { PartwayError } from "../../protocol/errors.ts";
import type { Context } from "../context.ts";
import {
  type ByteRange,
  ignoreMissing,
  type ObjectInfo,
  type ObjectStore,
  type ObjectStream,
  type PresignOptions,
} from "../objects/object-store.ts";
import { retryBriefly } from "../objects/retries.ts";
import { isFileKey } from "../rules/keys.ts";
import { generationOf, isObjectOf, isUnchecked, readStamp } from "../session/label.ts";
import type { Session } from "../session/session.ts";
import {
  belongsTo,
  type FileRef,
  fileAt,
  isExisting,
  isRecordOf,
  isSameLabel,
  type ObjectPlace,
  type StoredFile,
} from "./file-ref.ts";
import { StoredVariants } from "./stored-variants.ts";

/** How many of a file's first bytes are read to guess a type that the store did not keep. */
const SNIFFED_BYTES = 4100;

/** A file that may be served. It comes with its record only if that had to be asked. */
export interface ServableFile extends StoredFile {
  record?: Session;
}

/** The files in the store, which outlive their records. Callers check who is asking before they come here. */
export class StoredFiles {
  readonly variants: StoredVariants;
  readonly #context: Context;
  readonly #existingFolders: ObjectPlace[];

  constructor(context: Context) {
    this.#context = context;
    this.variants = new StoredVariants(context);
    this.#existingFolders = context.policy.existingFolders.map(({ key, store }) => ({
      key,
      store: this.chooseStore(store),
    }));
  }

  /** The name of the store that a link or an admin asks for, or of the default. Refuses an unknown name. */
  chooseStore(name: string | undefined): string | undefined {
    return this.#context.stores.choose(name);
  }

  /** The file at a key, whatever the state of its upload. An object that is not a user's file is not found. */
  async find(place: ObjectPlace): Promise<StoredFile | undefined> {
    const { key } = place;
    const object = isFileKey(key) ? await retryBriefly(() => this.#storeOf(place).stat(key)) : undefined;
    const file = fileAt(place, object);
    if (!object || !file || (isExisting(file) && !this.isInExistingFolder(place))) return undefined;
    const { size, etag, encoding, type = await this.#guessType(place, size) } = object;
    return { ...file, size, type, ...(isExisting(file) && { etag, encoding }) };
  }

  /** Whether objects that Partway did not write count as files here. */
  isInExistingFolder({ key, store }: ObjectPlace): boolean {
    return this.#existingFolders.some((folder) => folder.store === store && key.startsWith(folder.key));
  }

  /**
   * The file at a key, unless it has not passed its checks. Its label says so, and the session store is asked
   * only about a file that was written at its key before it was checked, as releases before 0.3.0 did.
   */
  async getServable(place: ObjectPlace): Promise<ServableFile> {
    const file = await this.find(place);
    if (!file || isUnchecked(file)) throw noSuchFile();
    if (readStamp(file.label).owner !== undefined) return file;
    const session = await this.#context.sessions.get(file.id);
    if (!session || generationOf(session) !== file.generation) return file;
    const record = isRecordOf(file, session) ? session : undefined;
    // A copy elsewhere waits for the original's verdict, but outlives the original.
    if (!hasPassed(file, session) || record?.deleted) throw noSuchFile();
    return { ...file, record };
  }

  /** Streams whatever object is at a key. Rejects with `not_found` if there is none. */
  async read(place: ObjectPlace, range?: ByteRange): Promise<ObjectStream> {
    const body = await retryBriefly(() => this.#storeOf(place).read(place.key, range)).catch(ignoreMissing);
    if (!body) throw objectGone();
    return body;
  }

  /** Streams a file. Rejects with `not_found` if another object has taken its key since it was looked up. */
  async readFile(file: FileRef | StoredFile, range?: ByteRange): Promise<ObjectStream> {
    const body = await this.read(file, range);
    if ("label" in file ? isStill(file, body) : belongsTo(file, body)) return body;
    body.destroy();
    throw objectGone();
  }

  /** A URL at which the store itself serves the object for a while. Undefined if the store has no URLs. */
  async presign(place: ObjectPlace, options: PresignOptions): Promise<string | undefined> {
    return this.#storeOf(place).presign?.(place.key, options);
  }

  /** Whether the object at the session's key is the very one that the session published. */
  async isPublishedBy(session: Session): Promise<boolean> {
    return isObjectOf(session, await this.#storeOf(session).stat(session.key));
  }

  async exists(file: FileRef): Promise<boolean> {
    return belongsTo(file, fileAt(file, await retryBriefly(() => this.#storeOf(file).stat(file.key))));
  }

  /** Deletes the variants of a file that has gone, and those of the files that had its key before. */
  async deleteVariants(file: FileRef & { record?: Session }): Promise<void> {
    await retryBriefly(() => this.variants.deleteAllOf(file));
    await retryBriefly(() => this.variants.deleteAllAt(file));
  }

  #storeOf(place: ObjectPlace): ObjectStore {
    return this.#context.stores.of(place);
  }

  /** The disk store has no type for a file that an earlier version wrote, or that it did not write. */
  async #guessType(place: ObjectPlace, size: number): Promise<string> {
    const head = this.#storeOf(place).read(place.key, { start: 0, end: Math.min(size, SNIFFED_BYTES) });
    const sniffed = await head
      .then(buffer)
      .then(fileTypeFromBuffer)
      .catch(() => undefined);
    return sniffed?.mime ?? mediaTypeOf(place.key) ?? "application/octet-stream";
  }
}

function isStill(file: StoredFile, { label, etag }: ObjectStream): boolean {
  if (isExisting(file)) return !label && (etag === undefined || etag === file.etag);
  return isSameLabel(file.label, label && fileAt(file, { label, size: file.size })?.label);
}

/** A check vouches for the object of one seal, and a stale writer may have replaced that object since. */
export function hasPassed(file: ObjectInfo, record: Session): boolean {
  return record.state === "completed" && (!record.checks || isObjectOf(record, file));
}

export function noSuchFile(): PartwayError {
  return new PartwayError("not_found", "There is no file at this key.");
}

export function objectGone(): PartwayError {
  return new PartwayError(
    "not_found",
    "The upload completed, but its object has since been removed or replaced.",
  );
}
