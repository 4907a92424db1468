import { createHash } from "node:crypto";
import { Readable } from "node:stream";
import { setImmediate as yieldToEventLoop } from "node:timers/promises";
import type { BlobItem, ContainerClient, ContainerListBlobsOptions, RestError } from "@azure/storage-blob";
import { hasErrno } from "../../base/fs/errno.ts";
import { Semaphore } from "../../base/semaphore.ts";
import {
  type ByteRange,
  type Bytes,
  ExistsError,
  ignoreMissing,
  type KeyPage,
  type ListPage,
  type NewObject,
  type ObjectInfo,
  type ObjectStream,
  type Version,
  type VersionPage,
} from "../../uploads/index.ts";
import { download, emptyDownload } from "../download.ts";
import { storageUnavailable } from "../faults.ts";
import { deleteInBatches, SMALL_REQUESTS_AT_ONCE } from "../requests.ts";
import { attempt } from "./faults.ts";
import { blobFields, labelOf } from "./fields.ts";

const VERSIONS_PAGE = 250;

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

  stat(key: string, signal?: AbortSignal, versionId?: string): Promise<ObjectInfo | undefined> {
    return this.#attempt(async (options) => {
      const blob = this.#container.getBlobClient(key);
      const found = await (versionId ? blob.withVersion(versionId) : blob).getProperties(options);
      if (!found.blobType) throw new Error("The answer was not one of Azure Blob Storage.");
      const { contentLength: size = 0, contentType: type, metadata, lastModified, etag } = found;
      if (isDirectory(metadata)) return undefined;
      const modifiedAt = lastModified?.getTime();
      return { size, type, encoding: found.contentEncoding, label: labelOf(metadata), modifiedAt, etag };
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
    let marker: string | undefined;
    do {
      const page = await this.#page({ prefix, startFrom: after }, marker, wanted && limit + 1);
      for (const { name } of page.blobs) if (after === undefined || mayFollow(name, after)) keys.push(name);
      marker = page.marker;
    } while (marker && !(wanted && keys.length > 0));
    return keys.slice(0, limit);
  }

  /** With a hierarchical namespace a slash sorts lowest, so only Azure's own marker finds every key. */
  async listPage(prefix: string, wanted: { marker?: string; limit: number }): Promise<KeyPage> {
    const { blobs, marker } = await this.#page({ prefix }, wanted.marker, wanted.limit);
    return { keys: blobs.map(({ name }) => name), marker };
  }

  async listVersions(prefix: string, from?: string): Promise<VersionPage> {
    const page = await this.#page({ prefix, includeVersions: true }, from, VERSIONS_PAGE).catch(
      ignoreUnsupported,
    );
    const versions = (page?.blobs ?? []).map(({ name: key, versionId, isCurrentVersion }) => ({
      key,
      id: versionId ?? "null",
      current: !versionId || isCurrentVersion === true,
    }));
    return { versions, marker: page?.marker };
  }

  async deleteVersion({ key, id }: Version): Promise<void> {
    const blob = this.#container.getBlobClient(key).withVersion(id);
    await this.#attempt((options) => blob.delete(options)).catch(ignoreMissing);
  }

  #page(
    query: ContainerListBlobsOptions,
    continuationToken: string | undefined,
    maxPageSize: number | undefined,
  ): Promise<{ blobs: BlobItem[]; marker?: string }> {
    return this.#attempt(async (options) => {
      const listing = this.#container.listBlobsFlat({ ...options, ...query, includeMetadata: true });
      const { value } = await listing.byPage({ continuationToken, maxPageSize }).next();
      const blobs = (value.segment.blobItems as BlobItem[]).filter(({ metadata }) => !isDirectory(metadata));
      return { blobs, marker: value.continuationToken || undefined };
    });
  }
}

/** A hierarchical namespace shows each directory as an empty blob. */
function isDirectory(metadata: Record<string, string> | undefined): boolean {
  return metadata?.hdi_isfolder === "true";
}

/** Such a namespace has no versions, and may refuse to be asked for them. */
function ignoreUnsupported(error: Error): undefined {
  if (!/NotYetSupported|NotSupported/.test((error.cause as RestError | undefined)?.code ?? "")) throw error;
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
