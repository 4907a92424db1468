import { expect, test } from "vitest";
import { startLocalRedis } from "../../infra/services/redis.ts";
import { defer } from "../support/cleanup.ts";
import { spawnGateway, spawnPartway } from "../support/processes.ts";
import { s3Proxy } from "../support/s3-proxy.ts";
import { s3Bucket } from "../support/services.ts";
import { tempDir } from "../support/temp.ts";
import { until } from "../support/until.ts";

async function run(args: string[], env = {}) {
  const child = await spawnPartway(args, { PARTWAY_DATA_DIR: await tempDir(), ...env });
  const { code } = await child.exited;
  return { code, output: child.stdout() + child.stderr() };
}

async function ownRedis(...args: string[]) {
  const redis = await startLocalRedis(args);
  defer(() => redis.stop());
  return redis;
}

test("serve names a bad flag, a bad variable and an unknown one", async () => {
  const { code, output } = await run(["serve", "--port", "x"], {
    PARTWAY_RETENTION: "soon",
    PARTWAY_PROT: "1",
  });
  expect(code).toBe(1);
  expect(output).toMatch(/PARTWAY_PROT is not a setting.*--port is "x".*PARTWAY_RETENTION is "soon"/s);
});

test("serve says when its port is taken", async () => {
  const { port } = new URL((await spawnGateway()).url);
  expect(await run(["serve", "--port", port])).toEqual({
    code: 1,
    output: expect.stringContaining(`Port ${port} is in use`),
  });
});

test("readiness follows Redis, and liveness does not", async () => {
  const redis = await ownRedis();
  const { url } = await spawnGateway({ ...(await s3Bucket()).env, PARTWAY_REDIS_URL: redis.url });
  const status = async (path: string) => (await fetch(url + path)).status;
  expect(await status("/readyz")).toBe(200);
  await redis.kill();
  await until(async () => (await status("/readyz")) === 503, { interval: 100 });
  expect(await status("/healthz")).toBe(200);
  await redis.restart();
  await until(async () => (await status("/readyz")) === 200, { interval: 100 });
});

test("doctor makes a real round trip, and leaves nothing behind", async () => {
  const [bucket, redis] = [await s3Bucket(), await ownRedis()];
  const { code, output } = await run(["doctor"], { ...bucket.env, PARTWAY_REDIS_URL: redis.url });
  expect(output).toMatch(/ok +Redis evicts nothing.*ok +Read the same bytes back/s);
  expect(code).toBe(0);
  expect([await bucket.keys(), await bucket.openMultiparts()]).toEqual([[], []]);
});

test("serve reports a Redis that evicts keys", async () => {
  const [bucket, redis] = [await s3Bucket(), await ownRedis("--maxmemory-policy", "volatile-lru")];
  const gateway = await spawnGateway({ ...bucket.env, PARTWAY_REDIS_URL: redis.url });
  const output = () => gateway.stdout() + gateway.stderr();
  await until(() => output().includes("may evict"));
  expect(output().match(/may evict.*volatile-lru/g)).toHaveLength(1);
});

test("doctor names an eviction policy and a permission that would break uploads", async () => {
  const [bucket, redis] = [await s3Bucket(), await ownRedis("--maxmemory-policy", "volatile-lru")];
  const proxy = await s3Proxy(bucket.endpoint);
  proxy.fail("ListParts", { status: 403 });
  const env = { ...bucket.env, PARTWAY_S3_ENDPOINT: proxy.endpoint, PARTWAY_REDIS_URL: redis.url };
  const { code, output } = await run(["doctor"], env);
  expect(output).toMatch(
    /FAIL .*volatile-lru.*FAIL +List its parts: AccessDenied.*s3:ListMultipartUploadParts/s,
  );
  expect(code).toBe(1);
  expect([await bucket.keys(), await bucket.openMultiparts()]).toEqual([[], []]);
});
