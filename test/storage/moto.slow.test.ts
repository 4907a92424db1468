import { readFile } from "node:fs/promises";
import {
  GetObjectTaggingCommand,
  HeadObjectCommand,
  ListObjectVersionsCommand,
  PutBucketVersioningCommand,
} from "@aws-sdk/client-s3";
import { beforeAll, describe, expect, it } from "vitest";
import { type Bucket, createBucket, openBucket } from "../../infra/services/bucket.ts";
import { startMoto } from "../../infra/services/moto.ts";
import { DoctorReport } from "../../src/cli/doctor/report.ts";
import { checkStore } from "../../src/cli/doctor/store.ts";
import { S3Store } from "../../src/storage/s3/store.ts";
import { unique } from "../../src/uploads/session/ids.ts";
import { ATTRIBUTES, ENCODED, WAYS_TO_WRITE } from "../conformance/attributes.ts";
import { objectStoreConformance, type } from "../conformance/object-store.ts";
import { defer } from "../support/cleanup.ts";
import { bytesOf } from "../support/memory-stores.ts";

const ALLOW_ALL = { Version: "2012-10-17", Statement: [{ Effect: "Allow", Action: "*", Resource: "*" }] };

/** A versioned bucket on a moto of its own, and a store whose user has only the shipped policy. */
async function versionedBucket() {
  const moto = await startMoto();
  defer(moto.stop);
  const { bucket, client } = await createBucket(moto);
  await client.send(
    new PutBucketVersioningCommand({ Bucket: bucket, VersioningConfiguration: { Status: "Enabled" } }),
  );
  const policy = (await readFile("infra/aws/iam-policy.json", "utf8")).replaceAll("YOUR-BUCKET", bucket);
  const credentials = await moto.addUser("gateway", policy);
  const owner = openBucket(
    { ...moto, credentials: await moto.addUser("owner", JSON.stringify(ALLOW_ALL)) },
    bucket,
  );
  const outsider = openBucket({ ...moto, credentials }, bucket);
  await moto.enforce();
  const store = new S3Store({ bucket, endpoint: moto.endpoint, region: moto.region, credentials });
  defer(() => store.close());
  await store.check();
  return { store, owner, outsider };
}

let store: S3Store;
let owner: Bucket;
let outsider: Bucket;
beforeAll(async () => {
  ({ store, owner, outsider } = await versionedBucket());
});

describe("conformance", () => objectStoreConformance(async () => store));

it.each(WAYS_TO_WRITE)("sets tags by %s", async (_, write) => {
  const key = unique();
  await write(store, { key, type, tags: { "größe 1": "a+b=c/é" } });
  const { TagSet } = await owner.client.send(new GetObjectTaggingCommand({ Bucket: owner.bucket, Key: key }));
  expect(TagSet).toEqual([{ Key: "größe 1", Value: "a+b=c/é" }]);
});

it("gives a copy its own encryption, class, attributes and tags, and its source no class", async () => {
  const { endpoint, region, credentials, bucket: Bucket } = outsider;
  const cold = new S3Store({
    bucket: Bucket,
    endpoint,
    region,
    credentials,
    sse: "AES256",
    storageClass: "STANDARD_IA",
  });
  defer(() => cold.close());
  const [source, key] = [`.partway/unchecked/${unique()}`, unique()];
  await cold.put({ key: source, type }, bytesOf("content"));
  const multipart = { key, id: await cold.createMultipart({ key, type, ...ATTRIBUTES, tags: { a: "b" } }) };
  const etag = await cold.copyPart(multipart, 1, source, { start: 0, end: 7 });
  await cold.completeMultipart(multipart, [{ number: 1, etag }]);
  const head = (Key: string) => owner.client.send(new HeadObjectCommand({ Bucket, Key }));
  expect(await head(key)).toMatchObject({
    ServerSideEncryption: "AES256",
    StorageClass: "STANDARD_IA",
    CacheControl: ENCODED.cacheControl,
    Metadata: ENCODED.metadata,
  });
  expect([(await head(source)).StorageClass, cold.hasRelayed]).toEqual([undefined, false]);
  const { TagSet } = await owner.client.send(new GetObjectTaggingCommand({ Bucket, Key: key }));
  expect(TagSet).toEqual([{ Key: "a", Value: "b" }]);
});

it("runs with versions kept, and with the policy enforced", async () => {
  const key = unique();
  await store.put({ key, type }, bytesOf("one"));
  await store.delete([key]);
  await store.put({ key, type, ifAbsent: true }, bytesOf("two"));
  const versions = new ListObjectVersionsCommand({ Bucket: owner.bucket, Prefix: key });
  expect((await owner.client.send(versions)).Versions).toHaveLength(2);
  expect((await outsider.client.send(versions)).Versions).toHaveLength(2);
  const tags = new GetObjectTaggingCommand({ Bucket: owner.bucket, Key: key });
  await expect(outsider.client.send(tags)).rejects.toMatchObject({ name: "AccessDenied" });
});

it("has the doctor find that moto checks no hash, and nothing else", async () => {
  // The shared store has relayed the copies of keys that no store is asked to copy.
  const { endpoint, region, credentials, bucket } = outsider;
  const store = new S3Store({ bucket, endpoint, region, credentials });
  defer(() => store.close());
  const lines: string[] = [];
  const report = new DoctorReport((line) => lines.push(line));
  await checkStore(
    { objects: store, check: () => store.check() },
    { title: "moto", keyTemplate: "{id}" },
    report,
  );
  expect(lines.filter((line) => !line.startsWith("ok"))).toEqual([
    expect.stringMatching(/^warn .*kept a damaged object/),
  ]);
});
