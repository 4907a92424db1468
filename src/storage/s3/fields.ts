import type { CreateMultipartUploadRequest, StorageClass } from "@aws-sdk/client-s3";
import {
  type ByteRange,
  type Label,
  type NewObject,
  NOTES_PREFIX,
  SCRATCH_PREFIX,
} from "../../uploads/index.ts";
import { type AttributeLimits, encodeAttributes, tagsHeader } from "../attributes.ts";
import { storageUnavailable } from "../faults.ts";
import { isGcs, type S3Options } from "./client.ts";

const METADATA_PREFIX = "x-amz-meta-";
const UPLOAD_FIELD = "partway-upload";
const STAMP_FIELD = "partway-stamp";

export const S3_LIMITS: AttributeLimits = {
  metadataName: { pattern: /^[a-z\d][\w-]*$/i, rule: "may have only ASCII letters, digits, - and _" },
  metadataBytes: 2 * 1024,
  tagText: {
    pattern: /^(?!aws:)[\p{L}\p{N} +./:=_@-]*$/iu,
    rule: "may have only letters, digits, spaces and + - . / : = _ @, and must not start with aws:",
  },
};

/** Google Cloud Storage has more room for metadata, and no tags. */
const GCS_LIMITS: AttributeLimits = { metadataName: S3_LIMITS.metadataName, metadataBytes: 8 * 1024 };

/** MinIO counts the whole name of each header, and nothing tells it from the other compatible stores. */
const COMPATIBLE_LIMITS: AttributeLimits = { ...S3_LIMITS, entryBytes: METADATA_PREFIX.length };

export function limitsOf(options: S3Options): AttributeLimits {
  if (isGcs(options)) return GCS_LIMITS;
  return options.endpoint ? COMPATIBLE_LIMITS : S3_LIMITS;
}

/** The type, label, attributes, encryption and storage class of a new object, as the fields of an SDK request. */
export function objectFields(object: NewObject, options: S3Options): CreateMultipartUploadRequest {
  const { key, type, label } = object;
  const { cacheControl, contentDisposition, metadata, tags } = encodeAttributes(object, limitsOf(options));
  // A colder class bills a least size and age, and an archived object cannot be read.
  const isFile = !key.startsWith(SCRATCH_PREFIX) && !key.startsWith(NOTES_PREFIX);
  return {
    Bucket: options.bucket,
    Key: key,
    ContentType: type,
    CacheControl: cacheControl,
    ContentDisposition: contentDisposition,
    Metadata: { ...metadata, ...(label && { [UPLOAD_FIELD]: label.uploadId, [STAMP_FIELD]: label.stamp }) },
    Tagging: tags && tagsHeader(tags),
    ServerSideEncryption: options.sse ?? (options.kmsKeyId ? "aws:kms" : undefined),
    SSEKMSKeyId: options.kmsKeyId,
    StorageClass: isFile ? (options.storageClass as StorageClass) : undefined,
  };
}

/** The fields of `objectFields` as HTTP headers, for requests that bypass the SDK. */
export function objectHeaders(object: NewObject, options: S3Options): Record<string, string> {
  const fields = objectFields(object, options);
  const headers = [
    ["content-type", fields.ContentType],
    ["cache-control", fields.CacheControl],
    ["content-disposition", fields.ContentDisposition],
    ["x-amz-tagging", fields.Tagging],
    ["x-amz-server-side-encryption", fields.ServerSideEncryption],
    ["x-amz-server-side-encryption-aws-kms-key-id", fields.SSEKMSKeyId],
    ["x-amz-storage-class", fields.StorageClass],
  ].filter(([, value]) => value);
  const metadata = Object.entries(fields.Metadata ?? {}).map(([name, value]) => [
    METADATA_PREFIX + name,
    value,
  ]);
  return Object.fromEntries([...headers, ...metadata]);
}

export function labelOf(metadata: Record<string, string> = {}): Label | undefined {
  const { [UPLOAD_FIELD]: uploadId, [STAMP_FIELD]: stamp } = metadata;
  return uploadId === undefined || stamp === undefined ? undefined : { uploadId, stamp };
}

export function labelOfHeaders(headers: Record<string, string>): Label | undefined {
  const metadata = Object.entries(headers).filter(([name]) => name.startsWith(METADATA_PREFIX));
  return labelOf(
    Object.fromEntries(metadata.map(([name, value]) => [name.slice(METADATA_PREFIX.length), value])),
  );
}

export function rangeHeader({ start, end }: ByteRange): string {
  return `bytes=${start}-${end - 1}`;
}

/**
 * Whether the store can be asked to copy from this key. Ceph 16 crashes on a key with a %, and a ? would be
 * read as the start of a version id.
 */
export function isSafeCopySource(key: string): boolean {
  return !/[%?]/.test(key);
}

/** The encoded `CopySource` of a request. The SDK encodes keys everywhere but in this field. */
export function copySource(bucket: string, key: string): string {
  return [bucket, ...key.split("/")].map(encodeURIComponent).join("/");
}

/**
 * An ETag without quotes, which stores add in some answers and not in others. Throws if the ETag is missing.
 */
export function bareEtag(etag: string | undefined): string {
  if (!etag) throw storageUnavailable(new Error("The store's answer to a write had no ETag."));
  return etag.replaceAll('"', "");
}
