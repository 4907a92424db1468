// `npm run cluster`: two gateways behind one address, on real Redis and S3, to kill one and watch.
import { createInterface } from "node:readline";
import { parseArgs } from "node:util";
import { startBalancer } from "./balancer.ts";
import { type Env, type GatewayProcess, startPartway, whenListening } from "./partway.ts";
import { createBucket } from "./services/bucket.ts";
import { redisSource, s3Source } from "./services/sources.ts";

const RESTART_DELAY = 5000;

process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = "true";

const cleanups: (() => Promise<void>)[] = [];
let stopping = false;

async function stop(code: number): Promise<void> {
  // Ctrl-C arrives twice: from the terminal, and passed on by npm.
  if (stopping) return;
  stopping = true;
  for (const cleanup of cleanups.reverse()) await cleanup().catch(console.error);
  process.exit(code);
}

function fail(error: Error): Promise<void> {
  if (!stopping) console.error(error.message);
  return stop(1);
}

/** Starts a node, and starts it again whenever it ends, so that it can be killed more than once. */
async function keepRunning(name: string, env: Env, targets: string[]): Promise<GatewayProcess> {
  const child = startPartway(["serve"], env);
  cleanups.push(child.stop);
  const node = await whenListening(child);
  targets.push(node.url);
  for (const input of [node.process.stdout, node.process.stderr]) {
    if (input) createInterface({ input }).on("line", (line) => console.log(`[${name}] ${line}`));
  }
  void node.exited.then(({ code, signal }) => {
    if (stopping) return;
    targets.splice(targets.indexOf(node.url), 1);
    console.log(
      `Node ${name} ended (${signal ?? `exit code ${code}`}). It comes back in ${RESTART_DELAY / 1000} s.`,
    );
    setTimeout(() => {
      keepRunning(name, env, targets).then(
        ({ pid }) => console.log(`Node ${name} is back: pid ${pid}`),
        fail,
      );
    }, RESTART_DELAY);
  });
  return node;
}

async function main(): Promise<void> {
  const { port } = parseArgs({
    options: { port: { type: "string", default: process.env.PARTWAY_PORT ?? "8080" } },
  }).values;
  const balancer = await startBalancer([], Number(port)).catch((error) => {
    throw new Error(`Cannot listen on port ${port} (${error.code}). Try: npm run cluster -- --port 8090`);
  });

  const sources = { redis: await redisSource(process.env), s3: await s3Source(process.env) };
  console.log(`Starting Redis (${sources.redis.description}) and S3 (${sources.s3.description})`);
  await sources.redis.prepare();
  await sources.s3.prepare();
  const redis = await sources.redis.start();
  cleanups.push(redis.stop);
  const s3 = await sources.s3.start();
  cleanups.push(s3.stop);
  const bucket = await createBucket(s3);
  cleanups.push(bucket.remove);

  const env = {
    ...Object.fromEntries(Object.entries(process.env).filter(([name]) => name.startsWith("PARTWAY_"))),
    ...bucket.env,
    PARTWAY_HOST: "127.0.0.1",
    PARTWAY_PORT: "0",
    PARTWAY_REDIS_URL: redis.url,
    PARTWAY_REDIS_PREFIX: bucket.bucket,
  };
  const a = await keepRunning("A", env, balancer.targets);
  const b = await keepRunning("B", env, balancer.targets);

  console.log(`
Partway is at ${balancer.url}, in front of

  node A  pid ${a.pid}  ${a.url}
  node B  pid ${b.pid}  ${b.url}
  S3      ${s3.endpoint}/${bucket.bucket}

In another terminal, upload a large file:

  head -c 1000000000 /dev/urandom > /tmp/big.bin
  npx partway upload /tmp/big.bin --url ${balancer.url}

While it runs, kill the node that has it. Connections take turns, and the first goes to A:

  kill -9 ${a.pid}

Ctrl-C stops everything and deletes the uploads.
`);
}

for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => stop(0));
await main().catch(fail);
