import type { BlockBlobCommitBlockListOptions } from "@azure/storage-blob";
import type { Label, NewObject } from "../../uploads/index.ts";
import { type AttributeLimits, encodeAttributes } from "../attributes.ts";

/** Azure allows no hyphen in a metadata name. */
const UPLOAD_FIELD = "partway_upload";
const STAMP_FIELD = "partway_stamp";

export const AZURE_LIMITS: AttributeLimits = {
  metadataName: {
    pattern: /^[a-z][a-z\d_]*$/i,
    rule: "must start with a letter, and may have only ASCII letters, digits and _",
  },
  metadataBytes: 8 * 1024,
  tagText: {
    pattern: /^[\w +./:=-]*$/,
    rule: "may have only ASCII letters, digits, spaces and + - . / : = _",
  },
};

export type BlobFields = Pick<BlockBlobCommitBlockListOptions, "blobHTTPHeaders" | "metadata" | "tags">;

/** The type, label and attributes of a new object, as the options of an SDK call. */
export function blobFields(object: NewObject): BlobFields {
  const { type, label } = object;
  const { cacheControl, contentDisposition, metadata, tags } = encodeAttributes(object, AZURE_LIMITS);
  return {
    blobHTTPHeaders: {
      blobContentType: type,
      blobCacheControl: cacheControl,
      blobContentDisposition: contentDisposition,
    },
    metadata: { ...metadata, ...(label && { [UPLOAD_FIELD]: label.uploadId, [STAMP_FIELD]: label.stamp }) },
    tags,
  };
}

export function labelOf(metadata: Record<string, string> = {}): Label | undefined {
  const { [UPLOAD_FIELD]: uploadId, [STAMP_FIELD]: stamp } = metadata;
  return uploadId === undefined || stamp === undefined ? undefined : { uploadId, stamp };
}
