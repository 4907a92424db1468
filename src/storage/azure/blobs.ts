import { createHash } from "node:crypto";
import { Readable } from "node:stream";
import { setImmediate as yieldToEventLoop } from "node:timers/promises";
import type { ContainerClient } from "@azure/storage-blob";
import { hasErrno } from "../../base/fs/errno.ts";
import { Semaphore } from "../../base/semaphore.ts";
import {
  type ByteRange,
  type Bytes,
  ExistsError,
  ignoreMissing,
  type ListPage,
  type NewObject,
  type ObjectInfo,
  type ObjectStream,
} from "../../uploads/index.ts";
import { download, emptyDownload } from "../download.ts";
import { storageUnavailable } from "../faults.ts";
import { deleteInBatches, SMALL_REQUESTS_AT_ONCE } from "../requests.ts";
import { attempt } from "./faults.ts";
import { blobFields, labelOf } from "./fields.ts";

/** The calls on whole blobs of one container. */
export class Blobs {
  readonly #container: ContainerClient;
  readonly #idleTimeout: number;
  readonly #smallRequests = new Semaphore(SMALL_REQUESTS_AT_ONCE);
  readonly #attempt: typeof attempt = (request, signal) =>
    this.#smallRequests.run(() => attempt(request, signal), signal);

  constructor(container: ContainerClient, idleTimeout: number) {
    this.#container = container;
    this.#idleTimeout = idleTimeout;
  }

  async put(object: NewObject & { ifAbsent?: boolean }, bytes: Bytes, signal?: AbortSignal): Promise<void> {
    const fields = { ...blobFields(object), conditions: object.ifAbsent ? { ifNoneMatch: "*" } : {} };
    const blob = this.#container.getBlockBlobClient(object.key);
    try {
      await this.#attempt(async (options) => {
        const { stream, length, md5 } = await checkedBody(bytes);
        const blobHTTPHeaders = { ...fields.blobHTTPHeaders, blobContentMD5: md5 };
        await blob.upload(() => stream, length, { ...options, ...fields, blobHTTPHeaders });
      }, signal);
    } catch (error) {
      // Azure may refuse before it has read the body, and the closed connection then hides the refusal.
      const mayBeTaken = object.ifAbsent && hasErrno((error as Error).cause, "EPIPE", "ECONNRESET");
      throw mayBeTaken && (await this.stat(object.key)) ? new ExistsError("The key is taken.") : error;
    }
  }

  stat(key: string, signal?: AbortSignal): Promise<ObjectInfo | undefined> {
    return this.#attempt(async (options) => {
      const found = await this.#container.getBlobClient(key).getProperties(options);
      if (!found.blobType) throw new Error("The answer was not one of Azure Blob Storage.");
      const { contentLength: size = 0, contentType: type, metadata, lastModified } = found;
      return { size, type, label: labelOf(metadata), modifiedAt: lastModified?.getTime() };
    }, signal).catch(ignoreMissing);
  }

  async read(key: string, range?: ByteRange): Promise<ObjectStream> {
    if (range && range.start === range.end) return emptyDownload(await this.stat(key));
    const get = (wanted?: ByteRange) =>
      this.#attempt(async (options) => {
        const count = wanted && wanted.end - wanted.start;
        const blob = this.#container.getBlobClient(key);
        const found = await blob.download(wanted?.start, count, { ...options, maxRetryRequests: 0 });
        const body = found.readableStreamBody;
        if (!(body instanceof Readable)) throw new Error("The store's answer had no body.");
        return { headers: found._response.headers.toJson(), body, label: labelOf(found.metadata) };
      });
    return download(get, range, this.#idleTimeout);
  }

  delete(keys: readonly string[]): Promise<void> {
    return deleteInBatches(keys, (key) =>
      this.#attempt((options) => this.#container.deleteBlob(key, { ...options, deleteSnapshots: "include" })),
    );
  }

  async list(prefix: string, wanted?: ListPage): Promise<string[]> {
    const { after, limit = Infinity } = wanted ?? {};
    const keys: string[] = [];
    let continuationToken: string | undefined;
    do {
      const page = await this.#attempt(async (options) => {
        const listing = this.#container.listBlobsFlat({ ...options, prefix, startFrom: after });
        const { value } = await listing
          .byPage({ continuationToken, maxPageSize: wanted && limit + 1 })
          .next();
        return { blobs: [...value.segment.blobItems] as { name: string }[], next: value.continuationToken };
      });
      for (const { name } of page.blobs) if (after === undefined || mayFollow(name, after)) keys.push(name);
      continuationToken = page.next;
    } while (continuationToken && !(wanted && keys.length > 0));
    return keys.slice(0, limit);
  }
}

/**
 * Azure's `startFrom` includes the key itself, and Azurite ignores it. Azure does not say whether it sorts by
 * UTF-16 or by UTF-8, so a key is dropped only if both orders agree.
 */
function mayFollow(key: string, after: string): boolean {
  return key > after || Buffer.compare(Buffer.from(key), Buffer.from(after)) > 0;
}

/** A request's body, with the MD5 by which Azure checks it. */
export interface Body {
  stream: Readable;
  length: number;
  md5: Buffer;
  sha256: string;
}

/** Both hashes of the same bytes. Hashing is slow, so other work may run between the chunks. */
export async function hashesOf(
  chunks: Iterable<Uint8Array> | AsyncIterable<Uint8Array>,
): Promise<Pick<Body, "md5" | "sha256">> {
  const [md5, sha256] = [createHash("md5"), createHash("sha256")];
  for await (const chunk of chunks) {
    md5.update(chunk);
    sha256.update(chunk);
    await yieldToEventLoop();
  }
  return { md5: md5.digest(), sha256: sha256.digest("hex") };
}

/**
 * Azure cannot check a SHA-256. So that hash, which was taken as the bytes arrived, is checked here, and the
 * MD5 from the same pass guards the rest of the way.
 */
export async function checkedBody({ chunks, length, sha256 }: Bytes): Promise<Body> {
  const hashes = await hashesOf(chunks);
  if (hashes.sha256 !== sha256) throw storageUnavailable(new Error("The bytes do not match their SHA-256."));
  return { ...hashes, length, stream: Readable.from(chunks) };
}
