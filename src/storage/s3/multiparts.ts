import {
  AbortMultipartUploadCommand,
  CompleteMultipartUploadCommand,
  CreateMultipartUploadCommand,
  ListMultipartUploadsCommand,
  ListPartsCommand,
  type S3Client,
  UploadPartCommand,
  UploadPartCopyCommand,
} from "@aws-sdk/client-s3";
import {
  type ByteRange,
  type Bytes,
  ignoreMissing,
  MissingError,
  type MultipartRef,
  type NewObject,
  type ObjectStore,
  type PartReceipt,
  StoreRefusedError,
} from "../../uploads/index.ts";
import { storageUnavailable } from "../faults.ts";
import { isGcs, type S3Options } from "./client.ts";
import type { DirectRequests } from "./direct.ts";
import { md5Of } from "./direct.ts";
import { attempt, httpStatusOf, NotS3Error } from "./faults.ts";
import { bareEtag, copySource, isSafeCopySource, objectFields, rangeHeader } from "./fields.ts";

/** What the multipart calls share with the rest of the store. */
interface S3Connection extends Pick<ObjectStore, "read"> {
  options: S3Options;
  client: S3Client;
  longTimeoutClient: S3Client;
  direct: DirectRequests;
  attempt: typeof attempt;
  attemptLimited: typeof attempt;
}

/** The calls on a bucket's multipart uploads. */
export class Multiparts {
  hasRelayed = false;
  readonly #s3: S3Connection;

  constructor(s3: S3Connection) {
    this.#s3 = s3;
  }

  async create(object: NewObject): Promise<string> {
    const create = new CreateMultipartUploadCommand(objectFields(object, this.#s3.options));
    const { UploadId } = await this.#s3.attempt(() => this.#s3.client.send(create));
    if (!UploadId) throw storageUnavailable(new Error("The store gave the multipart upload no id."));
    return UploadId;
  }

  async putPart(
    multipart: MultipartRef,
    number: number,
    bytes: Bytes,
    signal?: AbortSignal,
  ): Promise<string> {
    const query = { partNumber: String(number), uploadId: multipart.id };
    const { etag } = await this.#s3
      .attempt(
        (options) => this.#s3.direct.send({ method: "PUT", key: multipart.key, query, bytes }, options),
        signal,
      )
      .catch((error) => this.#failOrFindGone(multipart, error));
    return bareEtag(etag);
  }

  async copyPart(
    multipart: MultipartRef,
    number: number,
    sourceKey: string,
    range: ByteRange,
  ): Promise<string> {
    const canCopy = isSafeCopySource(sourceKey) && !isGcs(this.#s3.options);
    const copied = canCopy && (await this.#copyInStore(multipart, number, sourceKey, range));
    return copied ? bareEtag(copied) : this.#relayPart(multipart, number, sourceKey, range);
  }

  async listParts(multipart: MultipartRef): Promise<PartReceipt[]> {
    const parts: PartReceipt[] = [];
    let marker: string | undefined;
    do {
      const list = new ListPartsCommand({ ...this.#address(multipart), PartNumberMarker: marker });
      const page = await this.#s3.attempt(() => this.#s3.client.send(list));
      for (const part of page.Parts ?? [])
        parts.push({ number: Number(part.PartNumber), etag: bareEtag(part.ETag) });
      marker = page.IsTruncated ? page.NextPartNumberMarker : undefined;
    } while (marker);
    return parts;
  }

  async complete(
    multipart: MultipartRef & { ifAbsent?: boolean },
    parts: readonly PartReceipt[],
  ): Promise<void> {
    const complete = new CompleteMultipartUploadCommand({
      ...this.#address(multipart),
      IfNoneMatch: multipart.ifAbsent ? "*" : undefined,
      MultipartUpload: {
        Parts: parts.map(({ number, etag }) => ({ PartNumber: number, ETag: `"${etag}"` })),
      },
    });
    await this.#s3
      .attempt(async () => {
        const { ETag, Key, Location } = await this.#s3.longTimeoutClient.send(complete);
        if (!(ETag || Key || Location)) throw new NotS3Error();
      })
      .catch((error) => {
        // After this answer, AWS wants the whole multipart upload to be made again.
        if (error.cause?.name === "ConditionalRequestConflict")
          throw new MissingError("The store gave up the multipart upload.", { cause: error.cause });
        return this.#failOrFindGone(multipart, error);
      });
  }

  async abort(multipart: MultipartRef): Promise<void> {
    const abort = new AbortMultipartUploadCommand(this.#address(multipart));
    await this.#s3.attemptLimited(() => this.#s3.client.send(abort)).catch(ignoreMissing);
  }

  async list(key: string): Promise<string[]> {
    const ids: string[] = [];
    let markers: { KeyMarker?: string; UploadIdMarker?: string } | undefined = {};
    while (markers) {
      const list: ListMultipartUploadsCommand = new ListMultipartUploadsCommand({
        Bucket: this.#s3.options.bucket,
        Prefix: key,
        ...markers,
      });
      const page = await this.#s3.attemptLimited(() => this.#s3.client.send(list));
      for (const { Key, UploadId } of page.Uploads ?? []) if (Key === key && UploadId) ids.push(UploadId);
      markers = page.IsTruncated
        ? { KeyMarker: page.NextKeyMarker, UploadIdMarker: page.NextUploadIdMarker }
        : undefined;
    }
    return ids;
  }

  /**
   * Resolves to the part's ETag, or to undefined if the store cannot copy. Some such stores refuse, and some
   * store an empty part, which the relayed one then replaces.
   */
  async #copyInStore(
    multipart: MultipartRef,
    number: number,
    sourceKey: string,
    range: ByteRange,
  ): Promise<string | undefined> {
    const copy = new UploadPartCopyCommand({
      ...this.#address(multipart),
      PartNumber: number,
      CopySource: copySource(this.#s3.options.bucket, sourceKey),
      CopySourceRange: rangeHeader(range),
    });
    try {
      return (await this.#s3.attempt(() => this.#s3.longTimeoutClient.send(copy))).CopyPartResult?.ETag;
    } catch (error) {
      // The SDK makes this error of a 200 with no body.
      const wasIgnored = ((error as Error).cause as Error | undefined)?.message === "S3 aborted request";
      if (!(error instanceof StoreRefusedError || wasIgnored)) throw error;
    }
  }

  /** Copies a part by downloading and uploading it. */
  async #relayPart(
    multipart: MultipartRef,
    number: number,
    sourceKey: string,
    range: ByteRange,
  ): Promise<string> {
    this.hasRelayed = true;
    // An MD5 goes ahead of the bytes, so for a store that needs one the source is read twice.
    const ContentMD5 = this.#s3.direct.needsMd5
      ? await md5Of(await this.#s3.read(sourceKey, range))
      : undefined;
    const Body = await this.#s3.read(sourceKey, range);
    const sourceFailed = new AbortController();
    Body.on("error", (error) => sourceFailed.abort(error));
    const ContentLength = range.end - range.start;
    const put = new UploadPartCommand({
      ...this.#address(multipart),
      PartNumber: number,
      Body,
      ContentLength,
      ContentMD5,
    });
    const sending = attempt((options) => this.#s3.client.send(put, options), sourceFailed.signal);
    return bareEtag((await sending.finally(() => Body.destroy())).ETag);
  }

  /** Ceph and moto answer 500 for an upload that was aborted, which would be retried for ever. */
  async #failOrFindGone(multipart: MultipartRef, error: Error): Promise<never> {
    if (httpStatusOf(error?.cause) !== 500) throw error;
    const probe = new ListPartsCommand({ ...this.#address(multipart), MaxParts: 1 });
    const answer = await this.#s3.attempt(() => this.#s3.client.send(probe)).catch((refusal) => refusal);
    throw answer instanceof MissingError ? answer : error;
  }

  #address({ key, id }: MultipartRef): { Bucket: string; Key: string; UploadId: string } {
    return { Bucket: this.#s3.options.bucket, Key: key, UploadId: id };
  }
}
