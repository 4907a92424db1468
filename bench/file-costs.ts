// `npm run bench:files`: what storing, showing, erasing and publishing a file ask of S3 and Redis.
// The arguments are the number of files to erase and the MiB of the checked file: 10,000 and 1,024 by default.
import { setTimeout as sleep } from "node:timers/promises";
import { Redis } from "ioredis";
import { createBucket } from "../infra/services/bucket.ts";
import { startLocalRedis } from "../infra/services/redis.ts";
import { s3Source } from "../infra/services/sources.ts";
import { until } from "../infra/until.ts";
import { createAdmin, signLink } from "../src/backend/index.ts";
import { createGateway, signToken } from "../src/index.ts";
import { clientOf } from "../test/ops/clients.ts";
import { MiB, seededBytes } from "../test/support/bytes.ts";
import { defer, runDeferred } from "../test/support/cleanup.ts";
import { s3Proxy } from "../test/support/s3-proxy.ts";
import { tcpProxy } from "../test/support/tcp-proxy.ts";
import { connectWire } from "../test/support/wire.ts";
import { countRedisCalls, round } from "./support/redis-calls.ts";

const [count = 10_000, mebibytes = 1024] = process.argv.slice(2).map(Number);
const LINKS = 200;
const secret = "a secret for this benchmark only and of at least 32 bytes";

process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = "true";
try {
  const server = await startLocalRedis();
  defer(server.stop);
  const store = await (await s3Source(process.env)).start();
  defer(store.stop);
  const bucket = await createBucket(store);
  defer(bucket.remove);
  const s3 = await s3Proxy(bucket.endpoint);
  const redis = new Redis(server.url);
  defer(() => redis.disconnect());
  async function start(more = {}) {
    const stores = { s3Bucket: bucket.bucket, s3Region: bucket.region, s3Credentials: bucket.credentials };
    const common = { port: 0, logLevel: "silent", jwtSecret: secret, redisUrl: server.url } as const;
    const gateway = await createGateway({ ...common, ...stores, s3Endpoint: s3.endpoint, ...more });
    defer(() => gateway.close());
    return gateway.listen();
  }
  const url = await start();
  const token = await signToken({ secret, owner: "ann" });
  const { costOf } = await countRedisCalls([server.url]);

  const { put } = await connectWire(url, { auth: { token } });
  const keys: string[] = [];
  s3.requests.length = 0;
  while (keys.length < count) {
    const batch = Array.from({ length: Math.min(50, count - keys.length) }, () => put(Buffer.from("text")));
    keys.push(...(await Promise.all(batch)).map(({ key }) => key));
  }
  console.log(`A plain small upload: ${(s3.requests.length / count).toFixed(2)} S3 requests`);

  await sleep(2000);
  const link = await signLink({ url, secret, file: keys[0] });
  const linking = await costOf(async () => {
    for (let done = 0; done < LINKS; done++) await (await fetch(link)).arrayBuffer();
  });
  console.log(`A link: ${round(Math.max(linking.calls, 0) / LINKS)} Redis calls`);

  s3.requests.length = 0;
  const erasing = await costOf(async () => {
    const receipt = await createAdmin({ url, secret }).deleteFolder("uploads", { wait: true });
    if (receipt.deleted !== count) throw new Error(`The receipt is ${JSON.stringify(receipt)}.`);
    const hasNoRecords = async () => (await redis.keys("partway:{*:session:*")).length === 0;
    await until(hasNoRecords, { interval: 5000, timeout: 600_000 });
  });
  console.log(
    `Erasing ${count} files, until their records have gone: ${(s3.requests.length / count).toFixed(2)} S3 requests and ${round(erasing.calls / count)} Redis calls each`,
  );

  // Every byte between this node and S3 is counted, from the verdict to the end of the upload.
  const wire = await tcpProxy(s3.endpoint);
  const bytes = () => wire.bytes.up + wire.bytes.down;
  let atVerdict = 0;
  const beforeComplete = () => {
    atVerdict = bytes();
    return {};
  };
  const checking = await start({ s3Endpoint: wire.url, beforeComplete, redisPrefix: "checking" });
  const file = new Blob(Array(mebibytes).fill(new Blob([seededBytes(MiB)])));
  await clientOf(checking, token).upload(file, { name: "a.bin" }).done;
  console.log(`Publishing a checked file of ${mebibytes} MiB: ${bytes() - atVerdict} bytes through the node`);
} finally {
  await runDeferred();
}
