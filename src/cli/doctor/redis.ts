import { once } from "node:events";
import { SECOND } from "../../base/durations.ts";
import { ignore } from "../../base/waiting.ts";
import type { Settings } from "../../gateway/settings/table.ts";
import { redisTlsFiles } from "../../gateway/stores.ts";
import { RedisCheck } from "../../sessions/redis/check.ts";
import {
  connectRedis,
  evictionProblem,
  type RedisClient,
  readInfo,
} from "../../sessions/redis/connection.ts";
import { MAKE_ROOM } from "../../sessions/redis/memory-limit.ts";
import { RedisSessions } from "../../sessions/redis/sessions.ts";
import { DEFAULT_POLICY, newSession, unique, uploadId } from "../../uploads/index.ts";
import type { DoctorReport } from "./report.ts";
import { reportSkew } from "./report.ts";

const NEARLY_FULL = 0.8;

/**
 * Checks that Redis can be reached, allows the gateway's commands and channels, and is set up to keep its
 * data.
 */
export async function checkRedis(url: string, settings: Settings, report: DoctorReport): Promise<void> {
  // The test keys are under the gateway's prefix, so the same ACLs apply, but no gateway reads them.
  const prefix = `${settings.redisPrefix}:doctor`;
  const tlsFiles = redisTlsFiles(settings);
  const clients: RedisClient[] = [];
  const connect = async (): Promise<RedisClient> => {
    const client = connectRedis(url, tlsFiles);
    clients.push(client);
    await new RedisCheck(url, tlsFiles).run(client);
    return client;
  };
  const reached = await report.attempt("Reach Redis", connect);
  const [redis] = clients;
  if (reached && redis) {
    const keys = `Let the user run scripts, and use keys and channels that match ${settings.redisPrefix}:*.`;
    const sessions = new RedisSessions(redis, { prefix });
    // If this question is refused, the next step reports why.
    if (await sessions.isFull().catch(() => false)) {
      report.fail(`Redis is full, so new uploads are refused. ${MAKE_ROOM}`);
    } else await report.attempt("Write and remove an upload record", () => commitSession(sessions), keys);
    await report.attempt(
      "Pass a message between nodes",
      async () => passMessage(redis, await connect(), prefix),
      keys,
    );
    await checkServers(redis, report);
    const time = await new RedisSessions(redis, { prefix }).time().catch(ignore);
    if (time) reportSkew("Redis", time - Date.now(), report);
  }
  for (const client of clients) client.disconnect();
}

async function commitSession(sessions: RedisSessions): Promise<void> {
  const request = { key: unique(), name: "doctor", size: 0 };
  const draft = await newSession(uploadId("doctor", request.key), { owner: "doctor" }, request, {
    policy: DEFAULT_POLICY,
    startHooks: [],
    now: await sessions.time(),
  });
  const session = { ...draft, revision: unique() };
  await sessions.swap({ expected: null, session, active: true });
  await sessions.due(session.createdAt, 1);
  await sessions.remove(session);
}

async function passMessage(redis: RedisClient, subscriber: RedisClient, channel: string): Promise<void> {
  await subscriber.subscribe(channel);
  await Promise.all([
    once(subscriber, "message", { signal: AbortSignal.timeout(5 * SECOND) }),
    redis.publish(channel, "hello"),
  ]);
}

/** Checks each server's eviction policy, memory and persistence. */
async function checkServers(redis: RedisClient, report: DoctorReport): Promise<void> {
  const values = await readInfo(redis);
  const policies = values("maxmemory_policy");
  const problem = evictionProblem(policies);
  if (problem) report.fail(problem);
  else if (!policies.includes("")) report.ok("Redis evicts nothing");
  else report.warn("Redis does not say how it evicts. Make sure that maxmemory-policy is noeviction.");

  const limits = values("maxmemory").map((limit) => Number(limit) || Infinity);
  const share = Math.max(
    ...values("used_memory").map((used, index) => Number(used) / (limits[index] ?? Infinity)),
  );
  if (share >= NEARLY_FULL && share < 1) {
    report.warn(`Redis uses ${Math.floor(share * 100)}% of its maxmemory. ${MAKE_ROOM}`);
  }

  const replicas = values("connected_slaves");
  if (values("aof_enabled").some((enabled, index) => enabled === "0" && replicas[index] === "0")) {
    report.warn(
      "Redis has neither an append-only file nor a replica: if it restarts, uploads start over and webhooks can be lost. Set appendonly to yes.",
    );
  }
}
