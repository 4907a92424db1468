import { readdir, readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import {
  GetBucketLifecycleConfigurationCommand,
  PutBucketLifecycleConfigurationCommand,
} from "@aws-sdk/client-s3";
import { expect, it } from "vitest";
import { listen } from "../../infra/ports.ts";
import { createBucket, openBucket } from "../../infra/services/bucket.ts";
import { TEST_CREDENTIALS, TEST_REGION } from "../../infra/services/service.ts";
import { S3Store } from "../../src/storage/s3/store.ts";
import { SCRATCH_PREFIX } from "../../src/uploads/objects/object-store.ts";
import { defer } from "../support/cleanup.ts";
import { s3Bucket } from "../support/services.ts";

const ACTIONS = {
  AbortMultipartUpload: "s3:AbortMultipartUpload",
  CompleteMultipartUpload: "s3:PutObject",
  CreateMultipartUpload: "s3:PutObject",
  DeleteObject: "s3:DeleteObject",
  GetBucketLifecycleConfiguration: "s3:GetLifecycleConfiguration",
  GetObject: "s3:GetObject",
  HeadObject: "s3:GetObject",
  ListMultipartUploads: "s3:ListBucketMultipartUploads",
  ListObjectsV2: "s3:ListBucket",
  ListObjectVersions: "s3:ListBucketVersions",
  ListParts: "s3:ListMultipartUploadParts",
  UploadPart: "s3:PutObject",
  UploadPartCopy: "s3:PutObject",
  DELETE: "s3:DeleteObject",
  GET: "s3:GetObject",
  PUT: "s3:PutObject",
};

const shipped = async (name: string) => JSON.parse(await readFile(`infra/aws/${name}`, "utf8"));

it("ships a policy that allows exactly the calls that the store makes", async () => {
  // Erasing with `versions=true` needs these.
  const needed = new Set(["s3:ListBucketVersions", "s3:GetObjectVersion", "s3:DeleteObjectVersion"]);
  for (const name of await readdir("src/storage/s3")) {
    const source = await readFile(`src/storage/s3/${name}`, "utf8");
    for (const [, call] of source.matchAll(/new (\w+)Command\(/g)) needed.add(ACTIONS[call] ?? call);
    if (source.includes("Tagging:")) needed.add("s3:PutObjectTagging");
    for (const [, method] of source.matchAll(/\{ method: "(\w+)"/g)) needed.add(ACTIONS[method] ?? method);
  }
  const { Statement } = await shipped("iam-policy.json");
  expect(new Set(Statement.flatMap(({ Action }) => Action))).toEqual(needed);
});

// Stores differ in which rules they accept, so the rules are checked against the AWS SDK's model of S3 instead.
it("ships lifecycle rules in S3's format, which expire scratch objects only", async () => {
  let savedXml = "";
  const echo = createServer(async (request, response) => {
    if (request.method === "GET") return response.end(savedXml);
    savedXml = await text(request);
    response.end();
  });
  defer(() => echo.close().closeAllConnections());
  const endpoint = `http://127.0.0.1:${await listen(echo)}`;
  const { client, bucket: Bucket } = openBucket(
    { endpoint, region: TEST_REGION, credentials: TEST_CREDENTIALS },
    "files",
  );

  const LifecycleConfiguration = await shipped("lifecycle.json");
  await client.send(new PutBucketLifecycleConfigurationCommand({ Bucket, LifecycleConfiguration }));
  const { Rules } = await client.send(new GetBucketLifecycleConfigurationCommand({ Bucket }));
  // The SDK drops any field that S3 does not have.
  expect({ Rules }).toEqual(LifecycleConfiguration);
  expect(Rules?.map((rule) => rule.Status)).toEqual(["Enabled", "Enabled", "Enabled"]);
  expect(Rules?.filter(({ Expiration }) => Expiration?.Days || Expiration?.Date)).toMatchObject([
    { Filter: { Prefix: SCRATCH_PREFIX }, NoncurrentVersionExpiration: { NoncurrentDays: 1 } },
  ]);
  expect(Rules?.filter((rule) => rule.AbortIncompleteMultipartUpload)).toHaveLength(1);
});

it("ships lifecycle rules that a real store accepts, and shows to the doctor", async () => {
  const { client, bucket, endpoint, region, credentials } = await createBucket(await s3Bucket());
  const store = new S3Store({ bucket, endpoint, region, credentials });
  defer(() => store.close());
  expect(await store.lifecycleRules()).toEqual([]);
  const LifecycleConfiguration = await shipped("lifecycle.json");
  await client.send(new PutBucketLifecycleConfigurationCommand({ Bucket: bucket, LifecycleConfiguration }));
  expect(await store.lifecycleRules()).toHaveLength(3);
});
