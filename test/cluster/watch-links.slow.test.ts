import { createAdapter } from "@socket.io/redis-adapter";
import { Redis } from "ioredis";
import { describe, expect, test } from "vitest";
import { startClusterRedis, startSentinelRedis } from "../../infra/services/redis-ha.ts";
import { createGateway } from "../../src/index.ts";
import { appSocketServer, connect } from "../access/callers.ts";
import { defer } from "../support/cleanup.ts";
import { JWT_SECRET, sharedStores, tokenFor } from "../support/gateway.ts";
import { spawnGateway } from "../support/processes.ts";
import { redisSpace, s3Bucket } from "../support/services.ts";
import { tempDir } from "../support/temp.ts";
import { until } from "../support/until.ts";

/** Cancels an upload on one node, and expects watchers of its id, of its owner and of the backend to hear. */
async function expectHeard(sending: { url: string }, watching: { url: string }) {
  const [token, admin] = [await tokenFor("ann"), await tokenFor("backend", { admin: true })];
  const sender = await connect(sending, token);
  const { id } = await sender.open();
  const watchers = await Promise.all([token, token, admin].map((each) => connect(watching, each)));
  await Promise.all([{ id }, {}, { owner: "ann" }].map((target, n) => watchers[n].ask("watch", target)));
  await sender.ask("cancel", { id });
  const endings = () =>
    watchers.map(({ heard }) =>
      heard.update.some((upload) => upload.id === id && upload.state === "cancelled"),
    );
  await expect.poll(endings, { timeout: 30_000 }).toEqual([true, true, true]);
  for (const { socket } of watchers) socket.close();
}

describe.each([
  ["one Redis", undefined],
  ["Sentinel", startSentinelRedis],
  ["a Cluster", startClusterRedis],
])("on %s", (_name, start) => {
  test("watchers hear of uploads on another node", async () => {
    const redis = await start?.({ aclPrefix: "partway" });
    if (redis) defer(redis.stop);
    const { url, prefix } = redis ? { url: redis.url, prefix: "partway" } : redisSpace();
    const env = {
      ...(await s3Bucket()).env,
      PARTWAY_REDIS_URL: url,
      PARTWAY_REDIS_PREFIX: prefix,
      PARTWAY_JWT_SECRET: JWT_SECRET,
    };
    const [a, b] = await Promise.all([spawnGateway(env), spawnGateway(env)]);
    await expectHeard(a, b);
  });
});

test("watchers on apps' own Socket.IO servers hear each other, through the apps' adapter", async () => {
  const { options, redis } = await sharedStores();
  async function embed() {
    const [publisher, subscriber] = [new Redis(redis.url), new Redis(redis.url)];
    defer(() => Promise.all([publisher.quit(), subscriber.quit()]));
    const app = await appSocketServer({
      adapter: createAdapter(publisher, subscriber, { key: redis.prefix }),
    });
    const dataDir = await tempDir();
    const gateway = await createGateway({
      ...options,
      io: app.io,
      jwtSecret: [JWT_SECRET],
      dataDir,
      logLevel: "silent",
    });
    defer(() => gateway.close());
    await until(() => subscriber.ping());
    return app;
  }
  await expectHeard(await embed(), await embed());
});
