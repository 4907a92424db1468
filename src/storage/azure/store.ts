import type { Readable } from "node:stream";
import type { ContainerClient } from "@azure/storage-blob";
import { HOUR, SECOND } from "../../base/durations.ts";
import {
  type ByteRange,
  type Bytes,
  bytesOf,
  MissingError,
  type MultipartRef,
  type NewObject,
  type ObjectAttributes,
  type ObjectStore,
  type PartReceipt,
  PROBE_KEY,
  PROBE_PREFIX,
  type PresignOptions,
  StoreRefusedError,
} from "../../uploads/index.ts";
import { encodeAttributes } from "../attributes.ts";
import { drainInto } from "../faults.ts";
import { IDLE_TIMEOUT, STREAM_PART_SIZE, storeProbe } from "../requests.ts";
import { Blobs, checkedBody, hashesOf } from "./blobs.ts";
import { type AzureOptions, connect } from "./client.ts";
import { attempt, containerError } from "./faults.ts";
import { AZURE_LIMITS } from "./fields.ts";
import { Multiparts } from "./multiparts.ts";
import { Presigner } from "./presigner.ts";

/** The object store on one container of Azure Blob Storage. Its callers retry failed requests. */
export class AzureStore implements ObjectStore {
  readonly close: () => void;
  /** Whether the store has ever left a copy to this node. */
  hasRelayed = false;
  readonly #options: AzureOptions;
  readonly #container: ContainerClient;
  readonly #blobs: Blobs;
  readonly #multiparts: Multiparts;
  readonly #presigner: Presigner;
  /** Checks that the container can be used. The error is for the operator, and says what to fix. */
  readonly check = storeProbe({
    list: () => this.#listProbePrefix(),
    read: () => attempt((options) => this.#container.getBlobClient(PROBE_KEY).getProperties(options)),
    isMissingKey: (error) => error instanceof MissingError,
  });

  constructor(options: AzureOptions) {
    const { service, close } = connect(options);
    this.close = close;
    this.#options = options;
    this.#container = service.getContainerClient(options.container);
    this.#blobs = new Blobs(this.#container, options.idleTimeout ?? IDLE_TIMEOUT);
    this.#multiparts = new Multiparts(this.#container, this.#blobs);
    this.#presigner = new Presigner(service, options);
  }

  checkAttributes(attributes: ObjectAttributes): void {
    encodeAttributes(attributes, AZURE_LIMITS);
  }

  readonly put: ObjectStore["put"] = (...args) => this.#blobs.put(...args);
  readonly stat: ObjectStore["stat"] = (...args) => this.#blobs.stat(...args);
  readonly read: ObjectStore["read"] = (...args) => this.#blobs.read(...args);
  readonly delete: ObjectStore["delete"] = (...args) => this.#blobs.delete(...args);
  readonly list: ObjectStore["list"] = (...args) => this.#blobs.list(...args);
  readonly listPage: Blobs["listPage"] = (...args) => this.#blobs.listPage(...args);
  readonly listVersions: Blobs["listVersions"] = (...args) => this.#blobs.listVersions(...args);
  readonly statVersion: ObjectStore["statVersion"] = ({ key, id }) => this.#blobs.stat(key, undefined, id);
  readonly deleteVersion: Blobs["deleteVersion"] = (version) => this.#blobs.deleteVersion(version);
  readonly createMultipart: ObjectStore["createMultipart"] = (...args) => this.#multiparts.create(...args);
  readonly listParts: ObjectStore["listParts"] = (...args) => this.#multiparts.listParts(...args);
  readonly completeMultipart: ObjectStore["completeMultipart"] = (...args) =>
    this.#multiparts.complete(...args);
  readonly abortMultipart: ObjectStore["abortMultipart"] = (...args) => this.#multiparts.abort(...args);
  readonly listMultiparts: ObjectStore["listMultiparts"] = (...args) => this.#multiparts.list(...args);

  putStream(object: NewObject, body: Readable): Promise<void> {
    return drainInto(body, async (chunks) => {
      const multipart = { key: object.key, id: await this.createMultipart(object) };
      const parts: PartReceipt[] = [];
      try {
        for await (const bytes of inParts(chunks)) {
          const number = parts.length + 1;
          parts.push({ number, etag: await this.putPart(multipart, number, bytes) });
        }
        await (parts.length > 0 ? this.completeMultipart(multipart, parts) : this.put(object, bytesOf([])));
      } finally {
        await this.abortMultipart(multipart);
      }
    });
  }

  putPart(multipart: MultipartRef, number: number, bytes: Bytes, signal?: AbortSignal): Promise<string> {
    return this.#multiparts.stage(multipart, number, () => checkedBody(bytes), signal);
  }

  /** Copies through this node if Azure refuses, as it does when the account's firewall shuts Azure itself out. */
  async copyPart(
    multipart: MultipartRef,
    number: number,
    sourceKey: string,
    range: ByteRange,
  ): Promise<string> {
    try {
      const url = await this.#presigner.url(sourceKey, { seconds: HOUR / SECOND }, this.#options.endpoint);
      return await this.#multiparts.stageFrom(multipart, number, url, range);
    } catch (error) {
      if (!(error instanceof StoreRefusedError)) throw error;
    }
    this.hasRelayed = true;
    // A block's id and MD5 go ahead of its bytes, so the source is read twice.
    return this.#multiparts.stage(multipart, number, async () => ({
      ...(await hashesOf(await this.read(sourceKey, range))),
      length: range.end - range.start,
      stream: await this.read(sourceKey, range),
    }));
  }

  presign(key: string, options: PresignOptions): Promise<string> {
    return this.#presigner.url(key, options);
  }

  async #listProbePrefix(): Promise<void> {
    try {
      const listing = this.#container.listBlobsFlat({ prefix: PROBE_PREFIX });
      const { value } = await listing.byPage({ maxPageSize: 1 }).next();
      if (!value.containerName) throw new Error("the answer was not Azure's.");
    } catch (error) {
      throw containerError(error, this.#options);
    }
  }
}

/** Gathers a stream's chunks into parts. None is empty, since Azure refuses an empty block. */
async function* inParts(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Bytes> {
  let [part, length] = [[] as Uint8Array[], 0];
  for await (const chunk of chunks) {
    part.push(chunk);
    length += chunk.length;
    if (length < STREAM_PART_SIZE) continue;
    yield bytesOf(part);
    [part, length] = [[], 0];
  }
  if (length > 0) yield bytesOf(part);
}
