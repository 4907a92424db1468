import type { CreateMultipartUploadRequest, StorageClass } from "@aws-sdk/client-s3";
import { type ByteRange, type Label, type NewObject, SCRATCH_PREFIX } from "../../uploads/object-store.ts";
import { storageUnavailable } from "../unavailable.ts";
import type { S3Options } from "./client.ts";

const UPLOAD_FIELD = "partway-upload";
const STAMP_FIELD = "partway-stamp";

/** What every request that creates an object says about it. */
export function objectFields(
  { key, type, label }: NewObject,
  options: S3Options,
): CreateMultipartUploadRequest {
  return {
    Bucket: options.bucket,
    Key: key,
    ContentType: type,
    Metadata: label && { [UPLOAD_FIELD]: label.uploadId, [STAMP_FIELD]: label.stamp },
    ServerSideEncryption: options.sse ?? (options.kmsKeyId ? "aws:kms" : undefined),
    SSEKMSKeyId: options.kmsKeyId,
    StorageClass: key.startsWith(SCRATCH_PREFIX) ? undefined : (options.storageClass as StorageClass),
  };
}

/** The same as headers. */
export function objectHeaders(object: NewObject, options: S3Options): Record<string, string> {
  const fields = objectFields(object, options);
  const headers = [
    ["content-type", fields.ContentType],
    ["x-amz-server-side-encryption", fields.ServerSideEncryption],
    ["x-amz-server-side-encryption-aws-kms-key-id", fields.SSEKMSKeyId],
    ["x-amz-storage-class", fields.StorageClass],
    ...Object.entries(fields.Metadata ?? {}).map(([name, value]) => [`x-amz-meta-${name}`, value]),
  ];
  return Object.fromEntries(headers.filter(([, value]) => value));
}

export function labelOf(metadata: Record<string, string> = {}): Label | undefined {
  const { [UPLOAD_FIELD]: uploadId, [STAMP_FIELD]: stamp } = metadata;
  return uploadId === undefined || stamp === undefined ? undefined : { uploadId, stamp };
}

export function rangeHeader({ start, end }: ByteRange): string {
  return `bytes=${start}-${end - 1}`;
}

/** Ceph 16 crashes when a part is copied from a key with a %, and a ? would start the source's version. */
export function isSafeCopySource(key: string): boolean {
  return !/[%?]/.test(key);
}

/** The SDK encodes keys everywhere but here. */
export function copySource(bucket: string, key: string): string {
  return [bucket, ...key.split("/")].map(encodeURIComponent).join("/");
}

/** Stores quote an ETag in some answers and not in others. */
export function bareEtag(etag: string | undefined): string {
  if (!etag) throw storageUnavailable(new Error("The store's answer to a write had no ETag."));
  return etag.replaceAll('"', "");
}
