import { createHash } from "node:crypto";
import { readFile, rename, rm, stat } from "node:fs/promises";
import { join } from "node:path";
import { syncFolder, writeNewFile } from "../../base/fs/durable.ts";
import { hasErrno, ignoreAbsent } from "../../base/fs/errno.ts";
import { KeyedMutex } from "../../base/keyed-mutex.ts";
import {
  type Bytes,
  MissingError,
  type MultipartRef,
  type NewObject,
  type PartReceipt,
  unique,
} from "../../uploads/index.ts";
import type { Layout } from "./layout.ts";
import type { Objects } from "./objects.ts";
import { type PartContent, PartFile } from "./part-file.ts";

const OBJECT_FILE = "object.json";

interface OpenUpload {
  file: PartFile;
  writes: Set<Promise<void>>;
}

/**
 * Multipart uploads on local disk, a folder each. Parts are written concurrently. Completing or aborting an
 * upload waits for the writes under way, and makes new writes wait.
 */
export class Multiparts {
  readonly #layout: Layout;
  readonly #objects: Objects;
  /** The uploads that have been loaded, by folder. */
  readonly #open = new Map<string, OpenUpload>();
  readonly #uploadLocks = new KeyedMutex();
  readonly #partLocks = new KeyedMutex();

  constructor(layout: Layout, objects: Objects) {
    this.#layout = layout;
    this.#objects = objects;
  }

  /** Removes what is left of uploads whose file had become the object when the process died. */
  async recover(): Promise<void> {
    for (const folder of await this.#layout.multiparts()) {
      if (!(await stat(PartFile.pathIn(folder)).catch(ignoreAbsent))) await this.#discard(folder);
    }
  }

  async create(object: NewObject): Promise<string> {
    await this.#objects.assertNoClash(object.key);
    const id = unique();
    await this.#stage(async (staged) => {
      await PartFile.create(staged);
      await writeNewFile(join(staged, OBJECT_FILE), JSON.stringify(object));
      await syncFolder(staged);
      await rename(staged, this.#layout.multipart({ key: object.key, id }));
      await syncFolder(this.#layout.parts);
    });
    return id;
  }

  async put(multipart: MultipartRef, number: number, bytes: Bytes, signal?: AbortSignal): Promise<string> {
    const receipt = { number, etag: bytes.sha256 };
    const content: PartContent = { size: bytes.length, batches: [bytes.chunks], etag: () => receipt.etag };
    await this.#write(multipart, number, async (file) => {
      signal?.throwIfAborted();
      // A part that is sent again after a crash keeps its place.
      if (!file.has(receipt)) await file.write(number, content, signal);
    });
    return receipt.etag;
  }

  async copy(
    multipart: MultipartRef,
    number: number,
    source: AsyncIterable<Uint8Array>,
    size: number,
  ): Promise<string> {
    const hash = createHash("sha256");
    async function* batches(): AsyncGenerator<Uint8Array[]> {
      for await (const chunk of source) {
        hash.update(chunk);
        yield [chunk];
      }
    }
    const etag = (): string => hash.copy().digest("hex");
    await this.#write(multipart, number, (file) => file.write(number, { size, batches: batches(), etag }));
    return etag();
  }

  parts(multipart: MultipartRef): Promise<PartReceipt[]> {
    const folder = this.#layout.multipart(multipart);
    return this.#uploadLocks.take(folder, async () => (await this.#load(folder)).file.receipts());
  }

  complete(multipart: MultipartRef & { ifAbsent?: boolean }, parts: readonly PartReceipt[]): Promise<void> {
    return this.#end(multipart, async (folder) => {
      const { file } = await this.#load(folder);
      const extents = file.extentsOf(parts);
      const created = JSON.parse(await readFile(join(folder, OBJECT_FILE), "utf8")) as NewObject;
      const object = { ...created, ifAbsent: multipart.ifAbsent };
      // Even if publishing fails, the file may have moved.
      this.#open.delete(folder);
      if (await file.isExactly(extents)) await this.#objects.moveIn(object, file.path);
      else await this.#objects.write(object, file.read(extents));
    });
  }

  abort(multipart: MultipartRef): Promise<void> {
    return this.#end(multipart, async () => {});
  }

  #write(multipart: MultipartRef, number: number, work: (file: PartFile) => Promise<void>): Promise<void> {
    const folder = this.#layout.multipart(multipart);
    return this.#partLocks.take(`${folder}/${number}`, async () => {
      // The upload's lock is held only until the write has begun, so that other parts can be written
      // meanwhile.
      const { writing } = await this.#uploadLocks.take(folder, async () => {
        const { file, writes } = await this.#load(folder);
        const writing: Promise<void> = work(file).finally(() => writes.delete(writing));
        writes.add(writing);
        return { writing };
      });
      await writing;
    });
  }

  #end(multipart: MultipartRef, lastStep: (folder: string) => Promise<void>): Promise<void> {
    const folder = this.#layout.multipart(multipart);
    return this.#uploadLocks.take(folder, async () => {
      await Promise.allSettled(this.#open.get(folder)?.writes ?? []);
      await lastStep(folder);
      await this.#objects.settle(multipart.key);
      await this.#discard(folder);
    });
  }

  async #load(folder: string): Promise<OpenUpload> {
    const upload = this.#open.get(folder) ?? {
      file: await PartFile.load(folder).catch(missing),
      writes: new Set(),
    };
    this.#open.set(folder, upload);
    return upload;
  }

  /**
   * Removes an upload's folder. The folder is first moved to staging, so that the upload vanishes in one
   * step.
   */
  #discard(folder: string): Promise<void> {
    this.#open.delete(folder);
    return this.#stage(async (staged) => {
      await rename(folder, staged).catch(ignoreAbsent);
      await syncFolder(this.#layout.parts);
    });
  }

  async #stage(work: (staged: string) => Promise<void>): Promise<void> {
    const staged = this.#layout.newStagingPath();
    try {
      await work(staged);
    } finally {
      await rm(staged, { recursive: true, force: true });
    }
  }
}

function missing(error: unknown): never {
  throw hasErrno(error, "ENOENT") ? new MissingError("The store has no such multipart upload.") : error;
}
