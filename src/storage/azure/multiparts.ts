import { createHash, randomBytes } from "node:crypto";
import { json } from "node:stream/consumers";
import type { ContainerClient } from "@azure/storage-blob";
import {
  type ByteRange,
  bytesOf,
  ignoreMissing,
  MissingError,
  type MultipartRef,
  type NewObject,
  type PartReceipt,
  SCRATCH_PREFIX,
} from "../../uploads/index.ts";
import type { Blobs, Body } from "./blobs.ts";
import { attempt } from "./faults.ts";
import { type BlobFields, blobFields } from "./fields.ts";

/**
 * Multipart uploads, which Azure lacks. Parts are blocks that are staged under the object's key. A scratch blob,
 * the marker, says that the upload is open, and keeps the type, label and attributes until the commit needs them.
 */
export class Multiparts {
  readonly #container: ContainerClient;
  readonly #blobs: Blobs;

  constructor(container: ContainerClient, blobs: Blobs) {
    this.#container = container;
    this.#blobs = blobs;
  }

  async create(object: NewObject): Promise<string> {
    const id = newMultipartId();
    const marker = { key: markerKey({ key: object.key, id }), type: "application/json" };
    await this.#blobs.put(marker, bytesOf([Buffer.from(JSON.stringify(blobFields(object)))]));
    return id;
  }

  /** Stages a part, and returns its ETag. The body is asked for once the upload is known to be open. */
  async stage(
    multipart: MultipartRef,
    number: number,
    getBody: () => Promise<Body>,
    signal?: AbortSignal,
  ): Promise<string> {
    await this.#assertOpen(multipart, signal);
    const { stream, length, md5, sha256: etag } = await getBody();
    const blob = this.#container.getBlockBlobClient(multipart.key);
    const id = blockId(multipart.id, { number, etag });
    await attempt(
      (options) =>
        new Promise((resolve, reject) => {
          // The SDK does not notice a body that fails.
          stream.on("error", reject);
          blob
            .stageBlock(id, () => stream, length, { ...options, transactionalContentMD5: md5 })
            .then(resolve, reject);
        }),
      signal,
    ).finally(() => stream.destroy());
    return etag;
  }

  /** Has Azure copy a part from a URL. Nobody here sees the bytes, so the ETag is random in place of their hash. */
  async stageFrom(
    multipart: MultipartRef,
    number: number,
    url: string,
    { start, end }: ByteRange,
  ): Promise<string> {
    await this.#assertOpen(multipart);
    const etag = randomBytes(32).toString("hex");
    const blob = this.#container.getBlockBlobClient(multipart.key);
    const id = blockId(multipart.id, { number, etag });
    await attempt((options) => blob.stageBlockFromURL(id, url, start, end - start, options));
    return etag;
  }

  /** A number occurs twice if a stale writer has staged other bytes under it, or a copy was repeated. */
  async listParts(multipart: MultipartRef): Promise<PartReceipt[]> {
    await this.#assertOpen(multipart);
    const blob = this.#container.getBlockBlobClient(multipart.key);
    const found = await attempt((options) => blob.getBlockList("uncommitted", options)).catch(ignoreMissing);
    const parts = (found?.uncommittedBlocks ?? []).flatMap(({ name }) => partOf(multipart.id, name) ?? []);
    return parts.sort((one, other) => one.number - other.number);
  }

  /** The marker goes last. If a crash leaves it, a repeat commits the same blocks again. */
  async complete(
    multipart: MultipartRef & { ifAbsent?: boolean },
    parts: readonly PartReceipt[],
  ): Promise<void> {
    const marker = await this.#blobs.read(markerKey(multipart));
    const blob = this.#container.getBlockBlobClient(multipart.key);
    const ids = parts.map((part) => blockId(multipart.id, part));
    await attempt(async (options) => {
      const fields = (await json(marker)) as BlobFields;
      const conditions = multipart.ifAbsent ? { ifNoneMatch: "*" } : {};
      await blob.commitBlockList(ids, { ...fields, ...options, conditions });
    });
    await this.abort(multipart);
  }

  /**
   * Deletes only the marker, and Azure drops the blocks after a week. The one call that drops them sooner would
   * also delete a finished object, or the blocks of another writer.
   */
  abort(multipart: MultipartRef): Promise<void> {
    return this.#blobs.delete([markerKey(multipart)]);
  }

  async list(key: string): Promise<string[]> {
    const folder = markerKey({ key, id: "" });
    return (await this.#blobs.list(folder)).map((marker) => marker.slice(folder.length));
  }

  async #assertOpen(multipart: MultipartRef, signal?: AbortSignal): Promise<void> {
    if (!(await this.#blobs.stat(markerKey(multipart), signal))) {
      throw new MissingError("The store has no such multipart upload.");
    }
  }
}

function markerKey({ key, id }: MultipartRef): string {
  return `${SCRATCH_PREFIX}multiparts/${createHash("sha256").update(key).digest("hex")}/${id}`;
}

/*
 * A block's id is the multipart upload's id, the part's number and the SHA-256 of its bytes, which is also the
 * part's ETag. Azure lets a block replace another of the same id, and a commit cannot tell. With these ids, a
 * stale writer stages either the very same bytes or a block that no commit names.
 */

/** All blocks of a blob need ids of one length. This gives 48 bytes, as the ids of Azure's own tools have. */
const MULTIPART_ID_BYTES = 14;
const NUMBER_DIGITS = 4;

function newMultipartId(): string {
  return randomBytes(MULTIPART_ID_BYTES).toString("hex");
}

function blockId(multipartId: string, { number, etag }: PartReceipt): string {
  const hex = multipartId + number.toString(16).padStart(NUMBER_DIGITS, "0") + etag;
  return Buffer.from(hex, "hex").toString("base64");
}

/** The part that a block holds, or undefined if the block belongs to another multipart upload. */
function partOf(multipartId: string, id: string): PartReceipt | undefined {
  const hex = Buffer.from(id, "base64").toString("hex");
  if (!hex.startsWith(multipartId)) return undefined;
  const rest = hex.slice(multipartId.length);
  return { number: Number.parseInt(rest.slice(0, NUMBER_DIGITS), 16), etag: rest.slice(NUMBER_DIGITS) };
}
