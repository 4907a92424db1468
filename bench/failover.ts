// `npm run bench:failover [-- --mib 1024]`: one file through a balancer to two nodes; the serving one is ended half-way.
import { cpus } from "node:os";
import { parseArgs } from "node:util";
import { startBalancer } from "../infra/balancer.ts";
import { startPartway, whenListening } from "../infra/partway.ts";
import { type Bucket, createBucket } from "../infra/services/bucket.ts";
import { redisSource, s3Source } from "../infra/services/sources.ts";
import { until } from "../infra/until.ts";
import { MiB, seededFile, sha256OfStream } from "../test/support/bytes.ts";
import { defer, deferredCount, runDeferred } from "../test/support/cleanup.ts";
import { tempDir } from "../test/support/temp.ts";
import { watchPeakMemory } from "./support/memory.ts";

type File = Awaited<ReturnType<typeof seededFile>>;

/** More than a handshake and an open, so file bytes are flowing. */
const FLOWING = 16 * 1024;

async function measure(signal: NodeJS.Signals | undefined, file: File, store: Bucket, redisUrl: string) {
  async function startNode() {
    const env = {
      ...store.env,
      PARTWAY_PORT: "0",
      PARTWAY_REDIS_URL: redisUrl,
      PARTWAY_REDIS_PREFIX: store.bucket,
    };
    const child = startPartway(["serve"], env);
    defer(child.stop);
    return { ...(await whenListening(child)), peakMemory: watchPeakMemory(child) };
  }
  const [a, b] = [await startNode(), await startNode()];
  const balancer = await startBalancer([a.url, b.url]);
  defer(balancer.close);

  const start = performance.now();
  const command = startPartway(["upload", file.path, "--url", balancer.url, "--json"], {
    XDG_STATE_HOME: await tempDir(),
  });
  defer(command.stop);
  const reached = (url: string, bytes: number) =>
    until(() => !command.running() || balancer.bytesTo(url) > bytes, { interval: 2, timeout: 600_000 });

  let gap = 0;
  if (signal) {
    // Nearly a part past the middle, where a kill loses the most.
    await reached(a.url, file.size / 2 + 7 * MiB);
    a.peakMemory();
    a.kill(signal);
    const signalled = performance.now();
    await reached(b.url, FLOWING);
    gap = performance.now() - signalled;
  }
  if ((await command.exited).code !== 0) throw new Error(`The upload failed:\n${command.stderr()}`);
  const seconds = (performance.now() - start) / 1000;

  const { key } = JSON.parse(command.stdout());
  if ((await sha256OfStream(await store.stream(key))) !== file.sha256)
    throw new Error("The SHA-256 differs.");
  await until(async () => (await store.keys()).length === 1 && (await store.openMultiparts()).length === 0, {
    what: "every segment and multipart upload to be gone",
  });
  const inMiB = (bytes: number) => Math.round((bytes / MiB) * 10) / 10;
  return {
    "MiB/s": inMiB(file.size / seconds),
    "ms until bytes flow": signal ? Math.round(gap) : null,
    "MiB sent twice": inMiB(balancer.bytesTo() - file.size),
    "peak MiB, A": inMiB(a.peakMemory()),
    "peak MiB, B": inMiB(b.peakMemory()),
  };
}

process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = "true";
const { mib } = parseArgs({ options: { mib: { type: "string", default: "1024" } } }).values;
if (!(Number(mib) >= 64)) throw new Error("--mib takes a number, 64 or more.");

try {
  const sources = { redis: await redisSource(process.env), s3: await s3Source(process.env) };
  const redis = await sources.redis.start();
  defer(redis.stop);
  const s3 = await sources.s3.start();
  defer(s3.stop);
  const file = await seededFile(Math.round(Number(mib) * MiB));
  console.log(`${mib} MiB; ${sources.redis.description}; ${sources.s3.description}`);
  console.log(`Node ${process.version}; ${cpus().length} cores of ${cpus()[0]?.model}`);

  const rows: Record<string, object> = {};
  for (const signal of [undefined, "SIGKILL", "SIGTERM"] as const) {
    const keep = deferredCount();
    const store = await createBucket(s3);
    defer(store.remove);
    rows[signal ?? "undisturbed"] = await measure(signal, file, store, redis.url);
    await runDeferred(keep);
  }
  console.table(rows);
  console.log("In each run the SHA-256 matched, and no segment or multipart upload was left.");
} finally {
  await runDeferred();
}
