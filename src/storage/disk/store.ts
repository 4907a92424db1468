import { Readable } from "node:stream";
import { Reserve } from "../../base/fs/reserve.ts";
import {
  type ByteRange,
  type Bytes,
  type ListPage,
  MissingError,
  type MultipartRef,
  type NewObject,
  NOTES_PREFIX,
  type ObjectAttributes,
  type ObjectInfo,
  type ObjectStore,
  type ObjectStream,
  type PartReceipt,
} from "../../uploads/index.ts";
import { attributeError } from "../attributes.ts";
import { drainInto, storageUnavailable } from "../faults.ts";
import { Layout } from "./layout.ts";
import { listKeys } from "./listing.ts";
import { Multiparts } from "./multiparts.ts";
import { Objects } from "./objects.ts";

const READ_SIZE = 256 * 1024;

/** The object store of a gateway without S3. Objects are plain files under `<dir>/files`. */
export class DiskStore implements ObjectStore {
  readonly #layout: Layout;
  readonly #objects: Objects;
  readonly #multiparts: Multiparts;
  /** The session store of the same folder keeps it filled. */
  readonly #reserve: Reserve;

  /**
   * Opens the folder and clears away unfinished writes, so the caller must know that no other store is using
   * it.
   */
  static async open(dir: string): Promise<DiskStore> {
    const store = new DiskStore(dir);
    try {
      await store.#layout.prepare();
      await store.#objects.recover();
      await store.#multiparts.recover();
    } catch (cause) {
      const reason = (cause as Error).message;
      throw new Error(
        `Cannot keep files in ${dir} (${reason}). Choose another data folder, or put this one right.`,
        {
          cause,
        },
      );
    }
    return store;
  }

  private constructor(dir: string) {
    this.#layout = new Layout(dir);
    this.#objects = new Objects(this.#layout);
    this.#multiparts = new Multiparts(this.#layout, this.#objects);
    this.#reserve = new Reserve(dir);
  }

  /** The absolute path that the object has, or would have. */
  pathOf(key: string): string {
    return this.#layout.object(key);
  }

  checkAttributes({ cacheControl, contentDisposition, metadata, tags }: ObjectAttributes): void {
    if (cacheControl || contentDisposition || Object.keys({ ...metadata, ...tags }).length > 0) {
      throw attributeError("a local folder keeps no headers, metadata or tags with a file");
    }
  }

  /** On a full disk a note draws on the reserve, since a deletion can need one before it frees anything. */
  readonly put: ObjectStore["put"] = (object, bytes, signal) => {
    const write = (): Promise<void> => this.#objects.write(object, bytes.chunks, signal);
    const writeNote = (): Promise<void> => this.#reserve.spendOn(write, { frees: !object.canWait });
    return attempt(object.key.startsWith(NOTES_PREFIX) ? writeNote : write, signal);
  };

  move(sourceKey: string, object: NewObject & { ifAbsent?: boolean }): Promise<void> {
    return attempt(() => this.#objects.move(sourceKey, object));
  }

  putStream(object: NewObject, body: Readable): Promise<void> {
    return drainInto(body, (chunks) => attempt(() => this.#objects.write(object, chunks)));
  }

  stat(key: string): Promise<ObjectInfo | undefined> {
    return attempt(() => this.#objects.stat(key));
  }

  read(key: string, range?: ByteRange): Promise<ObjectStream> {
    return attempt(async () => {
      const opened = await this.#objects.open(key);
      if (!opened) throw new MissingError("The store has no such object.");
      const { file, info } = opened;
      const { start = 0, end = info.size } = range ?? {};
      if (end <= start) await file.close();
      const stream =
        end > start
          ? file.createReadStream({ start, end: end - 1, highWaterMark: READ_SIZE })
          : Readable.from([], { objectMode: false });
      return Object.assign(stream, { label: info.label, modifiedAt: info.modifiedAt, etag: info.etag });
    });
  }

  async delete(keys: readonly string[]): Promise<void> {
    for (const key of keys) await attempt(() => this.#objects.delete(key));
  }

  list(prefix: string, page: ListPage = { limit: Infinity }): Promise<string[]> {
    return attempt(() => listKeys(this.#layout, prefix, page));
  }

  createMultipart(object: NewObject): Promise<string> {
    return attempt(() => this.#multiparts.create(object));
  }

  putPart(multipart: MultipartRef, number: number, bytes: Bytes, signal?: AbortSignal): Promise<string> {
    return attempt(() => this.#multiparts.put(multipart, number, bytes, signal), signal);
  }

  async copyPart(
    multipart: MultipartRef,
    number: number,
    sourceKey: string,
    range: ByteRange,
  ): Promise<string> {
    const source = await this.read(sourceKey, range);
    return attempt(() => this.#multiparts.copy(multipart, number, source, range.end - range.start)).finally(
      () => source.destroy(),
    );
  }

  listParts(multipart: MultipartRef): Promise<PartReceipt[]> {
    return attempt(() => this.#multiparts.parts(multipart));
  }

  completeMultipart(
    multipart: MultipartRef & { ifAbsent?: boolean },
    parts: readonly PartReceipt[],
  ): Promise<void> {
    return attempt(() => this.#multiparts.complete(multipart, parts));
  }

  abortMultipart(multipart: MultipartRef): Promise<void> {
    return attempt(() => this.#multiparts.abort(multipart));
  }

  listMultiparts(key: string): Promise<string[]> {
    return attempt(() => this.#layout.multipartIds(key));
  }
}

/**
 * Runs disk work, and reports every system error as the retryable `unavailable`. Even a full disk can be put
 * right while the uploader waits.
 */
async function attempt<T>(work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
  try {
    return await work();
  } catch (error) {
    signal?.throwIfAborted();
    throw error instanceof Error && "syscall" in error ? storageUnavailable(error) : error;
  }
}
