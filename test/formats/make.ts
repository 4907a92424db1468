// Adds a fixture of the stored formats as they are now: node --import tsx test/formats/make.ts NAME
import { writeFile } from "node:fs/promises";
import { Redis } from "ioredis";
import sharp from "sharp";
import { createBucket } from "../../infra/services/bucket.ts";
import { redisSource, s3Source } from "../../infra/services/sources.ts";
import type { GatewayOptions } from "../../src/index.ts";
import { startBackend } from "../jobs/backend.ts";
import { defer, runDeferred } from "../support/cleanup.ts";
import { tempDir } from "../support/temp.ts";
import { startIdle, useFeatures } from "./make-features.ts";
import { idOf, LARGE_STORED, OPTIONS, SMALL, startSource, visit } from "./scene.ts";
import { saveBucket, saveFolder, saveRedis } from "./snapshots.ts";

/** Leaves uploads in the middle of each kind of work, and a job in every queue. */
async function begin(stores: GatewayOptions) {
  const [{ url: webhookUrl, secret }, source] = await Promise.all([startBackend(), startSource()]);
  const gateway = await startIdle({ ...OPTIONS, ...stores, webhookUrl, webhookSecret: [secret] });
  const { sendLarge, ask, open, put, tus, http } = await visit(gateway.url, {
    dailyBytes: 2 ** 30,
  });

  const large = (await sendLarge(LARGE_STORED - 100)).id;
  await sendLarge(LARGE_STORED);
  await ask("pause", { id: large });
  const deferred = { "upload-defer-length": "1", "upload-metadata": `filename ${btoa("deferred.txt")}` };
  const picture = await sharp({ create: { width: 8, height: 6, channels: 3, background: "teal" } })
    .png()
    .toBuffer();
  const json = { "content-type": "application/json" };
  const ids = {
    large,
    deferred: idOf(await tus("POST", "", deferred, SMALL.subarray(0, 10))),
    partial: idOf(
      await tus("POST", "", { "upload-length": SMALL.length, "upload-concat": "partial" }, SMALL),
    ),
    text: (await put(SMALL, { name: "Menü 报告.txt", meta: { tags: ["a"] } })).id,
    picture: (await put(picture, { name: "picture.png" })).id,
    cancelled: (await ask("cancel", { id: (await open({ size: 1 })).upload.id })).upload.id,
    imported: (
      await (await http("POST", "/v1/imports", json, JSON.stringify({ url: `${source}/a.txt` }))).json()
    ).id,
  };
  await gateway.close();
  return { ids, source };
}

async function startService(sourceOf) {
  const source = await sourceOf(process.env);
  await source.prepare();
  const service = await source.start();
  defer(() => service.stop());
  return service;
}

async function newBucket(store) {
  const bucket = await createBucket(store);
  defer(() => bucket.remove());
  return bucket;
}

async function onDisk(play) {
  const dataDir = await tempDir();
  return { ...(await play({ dataDir })), files: await saveFolder(dataDir) };
}

async function onRedisAndS3(play, { url: redisUrl }, bucket) {
  const redis = new Redis(redisUrl);
  const redisPrefix = `fixture-${Date.now()}`;
  defer(async () => {
    for (const key of await redis.keys(`${redisPrefix}:*`)) await redis.del(key);
    redis.disconnect();
  });
  const { bucket: s3Bucket, endpoint: s3Endpoint, region: s3Region, credentials: s3Credentials } = bucket;
  const played = await play({ s3Bucket, s3Endpoint, s3Region, s3Credentials, redisUrl, redisPrefix });
  return { ...played, keys: await saveRedis(redis, redisPrefix), objects: await saveBucket(bucket) };
}

const [, , name] = process.argv;
if (!/^[\w.-]+$/.test(name ?? "")) throw new Error("Name the fixture, after the release that it is of.");
process.env.AWS_EC2_METADATA_DISABLED = "true";
try {
  const [server, store] = await Promise.all([redisSource, s3Source].map(startService));
  const inBothPlaces = async (play) => ({
    disk: await onDisk(play),
    redis: await onRedisAndS3(play, server, await newBucket(store)),
  });
  const fixture = {
    ...(await inBothPlaces(begin)),
    features: await inBothPlaces(async (stores) => useFeatures(stores, await newBucket(store))),
  };
  const path = new URL(`fixtures/${name}.json`, import.meta.url);
  await writeFile(path, `${JSON.stringify(fixture, null, 2)}\n`, { flag: "wx" });
} finally {
  await runDeferred();
}
