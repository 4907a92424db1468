import { expect, test } from "vitest";
import { startClusterRedis, startSentinelRedis } from "../../infra/services/redis-ha.ts";
import { PART, startCluster, untilUpload } from "../cluster/cluster.ts";
import { startBackend } from "../jobs/backend.ts";
import { seededBytes } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";
import { until } from "../support/until.ts";
import { clientOf } from "./clients.ts";

const PREFIX = "uploads";
const patiently = { timeout: 90_000, interval: 50 };

test.for([
  ["Sentinel", "is killed", startSentinelRedis],
  ["Sentinel", "freezes", startSentinelRedis],
  ["Cluster", "is killed", startClusterRedis],
  ["Cluster", "freezes", startClusterRedis],
] as const)(
  "on %s with TLS and an ACL user, an upload, its watcher and webhooks outlive a master that %s",
  async ([kind, fate, startRedis]) => {
    const redis = await startRedis({ tls: true, aclPrefix: PREFIX });
    defer(redis.stop);
    let backendIsUp = false;
    const delivered = new Set<string>();
    const backend = await startBackend((response, { body }) => {
      if (backendIsUp) delivered.add(`${body.type} ${body.data.id}`);
      response.writeHead(backendIsUp ? 204 : 503).end();
    });
    const { a, b, s3, ...cluster } = await startCluster({
      PARTWAY_REDIS_URL: redis.url,
      PARTWAY_REDIS_CA_FILE: redis.caFile,
      PARTWAY_REDIS_PREFIX: PREFIX,
      PARTWAY_WEBHOOK_URL: backend.url,
      PARTWAY_WEBHOOK_SECRET: backend.secret,
      PARTWAY_WEBHOOK_RETRY_DELAYS: Array(200).fill("1s").join(),
    });

    // A webhook is in the queue, a watcher is on B, and an upload on A has stored its first part.
    const earlier = await clientOf(a.url).upload(new Blob(["earlier"]), { name: "earlier.txt" }).done;
    await until(() => backend.calls.length);
    const updates = [];
    const watch = clientOf(b.url).watch();
    await watch.on("update", (update) => updates.push(update)).ready;
    const bytes = seededBytes(4 * PART);
    const secondPart = s3.hold(({ partNumber }) => partNumber === 2);
    const upload = clientOf(a.url).upload(new Blob([bytes]), { name: "file.bin" });
    const { id } = await until(() => updates.find(({ offset }) => offset === PART));
    await redis.replicated();

    // The second part's commit meets the outage.
    const silent = fate === "freezes";
    await redis.failover({ key: `{${id.slice(0, 2)}}`, silent, meanwhile: async () => secondPart.release() });
    // In a Cluster, the queue can be on another master than the session.
    if (kind === "Cluster") await redis.failover({ key: "{webhooks}", silent });
    backendIsUp = true;

    await cluster.expectStored(await upload.done, bytes);
    expect(upload.id).toBe(id);
    expect(s3.requests.filter(({ partNumber }) => partNumber === 1)).toHaveLength(1);
    await until(() => updates.some((update) => update.id === id && update.state === "completed"), patiently);
    await until(() => [earlier.id, id].every((each) => delivered.has(`upload.completed ${each}`)), patiently);

    const later = await clientOf(a.url).upload(new Blob(["later"]), { name: "later.txt" }).done;
    await until(() => updates.some((update) => update.id === later.id), patiently);
    await untilUpload(b, later.id, ({ state }) => state === "completed");
    await cluster.expectNoLeftovers();
  },
);
