// `npm run bench:nodes`: what Redis and S3 are asked by two nodes and by eight.
import { connect, createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { type Env, startPartway, whenListening } from "../infra/partway.ts";
import { listen } from "../infra/ports.ts";
import { createBucket } from "../infra/services/bucket.ts";
import { startLocalRedis } from "../infra/services/redis.ts";
import { startClusterRedis } from "../infra/services/redis-ha.ts";
import { s3Source } from "../infra/services/sources.ts";
import { until } from "../infra/until.ts";
import { startBackend } from "../test/jobs/backend.ts";
import { clientOf } from "../test/ops/clients.ts";
import { KiB, seededBytes } from "../test/support/bytes.ts";
import { defer, runDeferred } from "../test/support/cleanup.ts";
import { s3Proxy } from "../test/support/s3-proxy.ts";
import { countRedisCalls, round } from "./support/redis-calls.ts";

const UPLOADS = 400;
const PROBES = 5;
const FILE = new Blob([seededBytes(50 * KiB)]);

/** Stands in front of Redis, and counts the bytes and the updates that it sends to nodes. */
async function tapRedis(url: string) {
  const sent = { bytes: 0, updates: 0 };
  const mark = '"partway:update"';
  const server = createServer({ noDelay: true }, (node) => {
    const redis = connect({ host: "127.0.0.1", port: Number(new URL(url).port), noDelay: true });
    let carried = "";
    redis.on("data", (chunk) => {
      const text = carried + chunk.toString("latin1");
      sent.bytes += chunk.length;
      sent.updates += text.split(mark).length - 1;
      carried = text.slice(1 - mark.length);
    });
    node.on("error", () => redis.destroy()).pipe(redis);
    redis.on("error", () => node.destroy()).pipe(node);
  });
  defer(() => server.close());
  return { url: `redis://127.0.0.1:${await listen(server)}`, sent };
}

async function startNodes(count: number, env: Env) {
  const backend = await startBackend();
  const settings = {
    PARTWAY_PORT: "0",
    PARTWAY_WEBHOOK_URL: backend.url,
    PARTWAY_WEBHOOK_SECRET: backend.secret,
  };
  const urls: string[] = [];
  while (urls.length < count) {
    const child = startPartway(["serve"], { ...settings, ...env });
    defer(child.stop);
    urls.push((await whenListening(child)).url);
  }
  return { urls, backend };
}

async function onOneRedis(count: number, storeEnv: Env) {
  const server = await startLocalRedis();
  defer(server.stop);
  const tap = await tapRedis(server.url);
  const s3 = await s3Proxy(storeEnv.PARTWAY_S3_ENDPOINT);
  const env = { ...storeEnv, PARTWAY_S3_ENDPOINT: s3.endpoint, PARTWAY_REDIS_URL: tap.url };
  const { urls, backend } = await startNodes(count, env);
  const redis = await countRedisCalls([server.url]);
  const clients = urls.map((url) => clientOf(url));

  /** The nodes take the uploads in turn. */
  async function uploadAll(label: string) {
    const before = { ...tap.sent, webhooks: backend.calls.length };
    const { calls } = await redis.costOf(async () => {
      for (let n = 0; n < UPLOADS; n++) await clients[n % count].upload(FILE, { name: "file.bin" }).done;
      await until(() => backend.calls.length >= before.webhooks + UPLOADS);
      await sleep(500);
    });
    return {
      [`${label}: Redis calls`]: round(calls / UPLOADS),
      [`${label}: updates delivered`]: round((tap.sent.updates - before.updates) / UPLOADS),
      [`${label}: bytes out of Redis`]: Math.round((tap.sent.bytes - before.bytes) / UPLOADS),
    };
  }
  const unwatched = await uploadAll("unwatched upload");
  const completed = new Set<string>();
  const watch = clients[0].watch();
  await watch.ready;
  watch.on("update", ({ id, state }) => state === "completed" && completed.add(id));
  const watched = await uploadAll("watched upload");
  await until(() => completed.size >= UPLOADS, { what: "the watcher to hear of every upload" });

  s3.requests.length = 0;
  for (let n = 0; n < PROBES; n++) {
    // A node answers from its last check for a second.
    await sleep(1100);
    if (!(await fetch(`${urls[0]}/readyz`)).ok) throw new Error("A node is not ready.");
  }
  const perProbe = (name: string) =>
    s3.requests.filter(({ operation }) => operation === name).length / PROBES;
  return {
    "idle node: Redis calls a second": round(redis.idle.calls / count),
    "idle node: steps of scripts a second": round(redis.idle.steps / count),
    ...unwatched,
    ...watched,
    "probe: S3 listings": perProbe("ListObjects"),
    "probe: S3 reads": perProbe("GetObject"),
  };
}

async function onCluster(count: number, storeEnv: Env) {
  const cluster = await startClusterRedis();
  defer(cluster.stop);
  await startNodes(count, { ...storeEnv, PARTWAY_REDIS_URL: cluster.url });
  const servers = cluster.url.match(/127\.0\.0\.1:\d+/g).map((address) => `redis://${address}`);
  return {
    "idle node on a Cluster: Redis calls a second": round(
      (await countRedisCalls(servers)).idle.calls / count,
    ),
  };
}

process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = "true";
const store = await (await s3Source(process.env)).start();
const bucket = await createBucket(store);
const rows: Record<string, Record<string, number>> = {};
try {
  for (const count of [2, 8]) {
    const column = `${count} nodes`;
    for (const measure of [onOneRedis, onCluster]) {
      const figures = await measure(count, bucket.env).finally(runDeferred);
      console.error(column, figures);
      for (const [name, value] of Object.entries(figures)) rows[name] = { ...rows[name], [column]: value };
    }
  }
  console.table(rows);
} finally {
  await bucket.remove();
  await store.stop();
}
