import { randomBytes } from "node:crypto";
import type { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import {
  AbortMultipartUploadCommand,
  CreateBucketCommand,
  DeleteBucketCommand,
  DeleteObjectCommand,
  GetObjectCommand,
  ListMultipartUploadsCommand,
  ListObjectVersionsCommand,
  paginateListObjectsV2,
  S3Client,
} from "@aws-sdk/client-s3";
import type { S3Access } from "./service.ts";

export interface Bucket extends S3Access {
  bucket: string;
  client: S3Client;
  /** The variables that point a gateway process at this bucket. */
  env: Record<string, string>;
  read(key: string): Promise<Buffer>;
  stream(key: string): Promise<Readable>;
  keys(): Promise<string[]>;
  /** The key of each open multipart upload. */
  openMultiparts(): Promise<string[]>;
  /** Deletes the bucket and all that is in it. */
  remove(): Promise<void>;
}

/** Creates a bucket under a fresh name. */
export async function createBucket(access: S3Access): Promise<Bucket> {
  const bucket = openBucket(access, `partway-${randomBytes(8).toString("hex")}`);
  await bucket.client.send(new CreateBucketCommand({ Bucket: bucket.bucket }));
  return bucket;
}

export function openBucket({ endpoint, region, credentials }: S3Access, Bucket: string): Bucket {
  const client = new S3Client({
    endpoint,
    region,
    credentials: { ...credentials },
    forcePathStyle: true,
    requestChecksumCalculation: "WHEN_REQUIRED",
    responseChecksumValidation: "WHEN_REQUIRED",
  });

  async function stream(Key: string) {
    return (await client.send(new GetObjectCommand({ Bucket, Key }))).Body as Readable;
  }

  async function keys() {
    const found: string[] = [];
    for await (const page of paginateListObjectsV2({ client }, { Bucket })) {
      found.push(...(page.Contents ?? []).map(({ Key }) => Key as string));
    }
    return found;
  }

  async function multiparts() {
    return (await client.send(new ListMultipartUploadsCommand({ Bucket }))).Uploads ?? [];
  }

  return {
    bucket: Bucket,
    endpoint,
    region,
    credentials,
    client,
    env: {
      PARTWAY_S3_BUCKET: Bucket,
      PARTWAY_S3_ENDPOINT: endpoint,
      AWS_REGION: region,
      AWS_ACCESS_KEY_ID: credentials.accessKeyId,
      AWS_SECRET_ACCESS_KEY: credentials.secretAccessKey,
      AWS_EC2_METADATA_DISABLED: "true",
    },
    read: async (key) => buffer(await stream(key)),
    stream,
    keys,
    openMultiparts: async () => (await multiparts()).map(({ Key }) => Key as string),
    async remove() {
      for (const { Key, UploadId } of await multiparts()) {
        await client.send(new AbortMultipartUploadCommand({ Bucket, Key, UploadId }));
      }
      for (const Key of await keys()) await client.send(new DeleteObjectCommand({ Bucket, Key }));
      const { Versions = [], DeleteMarkers = [] } = await client.send(
        new ListObjectVersionsCommand({ Bucket }),
      );
      for (const { Key, VersionId } of [...Versions, ...DeleteMarkers]) {
        await client.send(new DeleteObjectCommand({ Bucket, Key, VersionId }));
      }
      await client.send(new DeleteBucketCommand({ Bucket }));
      client.destroy();
    },
  };
}
