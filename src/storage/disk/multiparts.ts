import { createHash } from "node:crypto";
import { type FileHandle, mkdir, open, readdir, readFile, rename, rm } from "node:fs/promises";
import { join } from "node:path";
import { syncFolder, writeNewFile } from "../../files/durable.ts";
import { hasErrno, ignoreAbsent } from "../../files/errno.ts";
import { Turns } from "../../files/turns.ts";
import { unique } from "../../uploads/ids.ts";
import {
  type Bytes,
  MissingError,
  type MultipartRef,
  type NewObject,
  type PartReceipt,
  StalePartsError,
} from "../../uploads/object-store.ts";
import { keyDigest, type Layout } from "./layout.ts";
import type { Objects } from "./objects.ts";

const OBJECT_FILE = "object.json";
const ETAG_LENGTH = 64;
const COPY_SIZE = 1024 * 1024;

/** A part's file ends in its ETag, the SHA-256 in hex, so that one rename replaces both. */
export class Multiparts {
  readonly #layout: Layout;
  readonly #objects: Objects;
  readonly #endings = new Turns();

  constructor(layout: Layout, objects: Objects) {
    this.#layout = layout;
    this.#objects = objects;
  }

  async create(object: NewObject): Promise<string> {
    await this.#objects.assertNoClash(object.key);
    const id = unique();
    await this.#stage(async (staged) => {
      await mkdir(staged);
      await writeNewFile(join(staged, OBJECT_FILE), JSON.stringify(object));
      await syncFolder(staged);
      await rename(staged, this.#folder({ key: object.key, id }));
      await syncFolder(this.#layout.parts);
    });
    return id;
  }

  async put(multipart: MultipartRef, number: number, bytes: Bytes, signal?: AbortSignal): Promise<string> {
    await this.#write(multipart, number, [...bytes.chunks, Buffer.from(bytes.sha256)], signal);
    return bytes.sha256;
  }

  async copy(multipart: MultipartRef, number: number, source: AsyncIterable<Uint8Array>): Promise<string> {
    let etag = "";
    async function* content(): AsyncGenerator<Uint8Array> {
      const hash = createHash("sha256");
      for await (const chunk of source) {
        hash.update(chunk);
        yield chunk;
      }
      etag = hash.digest("hex");
      yield Buffer.from(etag);
    }
    await this.#write(multipart, number, content());
    return etag;
  }

  async parts(multipart: MultipartRef): Promise<PartReceipt[]> {
    const folder = this.#folder(multipart);
    const names = await readdir(folder).catch(missing);
    const receipts: PartReceipt[] = [];
    for (const name of names.filter((name) => /^\d+$/.test(name))) {
      const file = await open(join(folder, name)).catch(missing);
      const { etag } = await describePart(file).finally(() => file.close());
      receipts.push({ number: Number(name), etag });
    }
    return receipts.sort((a, b) => a.number - b.number);
  }

  complete(multipart: MultipartRef, parts: readonly PartReceipt[]): Promise<void> {
    return this.#endings.take(multipart.id, async () => {
      const folder = this.#folder(multipart);
      const object = JSON.parse(
        await readFile(join(folder, OBJECT_FILE), "utf8").catch(missing),
      ) as NewObject;
      await this.#objects.write(object, joinParts(folder, parts));
      // A crash here leaves the upload open, and completing it again gives the same object.
      await this.#discard(multipart);
    });
  }

  abort(multipart: MultipartRef): Promise<void> {
    return this.#endings.take(multipart.id, () => this.#discard(multipart));
  }

  async idsOf(key: string): Promise<string[]> {
    const start = `${keyDigest(key)}-`;
    const names = await readdir(this.#layout.parts);
    return names.filter((name) => name.startsWith(start)).map((name) => name.slice(start.length));
  }

  #write(
    multipart: MultipartRef,
    number: number,
    content: Iterable<Uint8Array> | AsyncIterable<Uint8Array>,
    signal?: AbortSignal,
  ): Promise<void> {
    const folder = this.#folder(multipart);
    return this.#stage(async (staged) => {
      await writeNewFile(staged, content, signal);
      signal?.throwIfAborted();
      await rename(staged, join(folder, String(number))).catch(missing);
      await syncFolder(folder).catch(missing);
    });
  }

  /** By way of the staging folder, so that the upload vanishes at once and no late part finds it. */
  #discard(multipart: MultipartRef): Promise<void> {
    return this.#stage(async (staged) => {
      await rename(this.#folder(multipart), staged).catch(ignoreAbsent);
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

  #folder({ key, id }: MultipartRef): string {
    return join(this.#layout.parts, `${keyDigest(key)}-${encodeURIComponent(id)}`);
  }
}

/** Each chunk is valid only until the next is asked for: one buffer serves the whole object. */
async function* joinParts(folder: string, parts: readonly PartReceipt[]): AsyncGenerator<Uint8Array> {
  const buffer = Buffer.allocUnsafe(COPY_SIZE);
  for (const { number, etag } of parts) {
    const file = await open(join(folder, String(number))).catch(ignoreAbsent);
    try {
      // Checked on the open file, so a part that is replaced meanwhile cannot slip in.
      const part = file && (await describePart(file));
      if (!file || part?.etag !== etag)
        throw new StalePartsError(`Part ${number} is not the one that was named.`);
      for (let at = 0; at < part.size; ) {
        const { bytesRead } = await file.read(buffer, 0, Math.min(COPY_SIZE, part.size - at), at);
        if (bytesRead === 0) throw new StalePartsError(`Part ${number} has been cut short.`);
        yield buffer.subarray(0, bytesRead);
        at += bytesRead;
      }
    } finally {
      await file?.close();
    }
  }
}

async function describePart(file: FileHandle): Promise<{ size: number; etag: string }> {
  const size = Math.max(0, (await file.stat()).size - ETAG_LENGTH);
  const { buffer } = await file.read(Buffer.alloc(ETAG_LENGTH), 0, ETAG_LENGTH, size);
  return { size, etag: buffer.toString("latin1") };
}

function missing(error: unknown): never {
  throw hasErrno(error, "ENOENT") ? new MissingError("The store has no such multipart upload.") : error;
}
