import { readFileSync } from "node:fs";
import type { Env } from "../../infra/partway.ts";
import type { Bucket } from "../../infra/services/bucket.ts";
import { startLocalRedis } from "../../infra/services/redis.ts";
import { failuresOf, startNode } from "../../test/chaos/fleet.ts";
import { KiB, MiB, sha256, sha256OfStream } from "../../test/support/bytes.ts";
import { defer } from "../../test/support/cleanup.ts";
import { defaultKey } from "../../test/support/keys.ts";
import type { Verdict } from "../support/checks.ts";

export const inMiB = (bytes: number) => Math.round((bytes / MiB) * 10) / 10;

/** One node with default settings but for `env`, on a Redis of its own. */
export async function startRig(bucket: Bucket, env: Env = {}) {
  const redis = await startLocalRedis();
  defer(redis.stop);
  const node = await startNode({
    ...bucket.env,
    PARTWAY_REDIS_URL: redis.url,
    PARTWAY_METRICS_PORT: "0",
    PARTWAY_LOG_LEVEL: "info",
    // Every client has the same address here.
    PARTWAY_CONNECTION_RATE: "0",
    ...env,
  });
  const broken: string[] = [];

  return {
    node,
    redisUrl: redis.url,
    broken,
    demand(holds: boolean, otherwise: string): void {
      if (!holds) broken.push(otherwise);
    },
    resident: () =>
      Number(/^VmRSS:\s*(\d+)/m.exec(readFileSync(`/proc/${node.pid}/status`, "utf8"))?.[1]) * KiB,
    /** Waits for an upload of the default name, which resolves to its id, and compares what it stored. */
    async expectStored(uploading: Promise<string>, bytes: Uint8Array): Promise<void> {
      const found = await uploading
        .then((id) => bucket.stream(defaultKey({ id }, "file")))
        .then(sha256OfStream)
        .catch(String);
      if (found !== sha256(bytes)) broken.push(`An upload was not stored whole: ${found}`);
    },
    verdict: (figures: Verdict["figures"]): Verdict => ({
      figures,
      broken: [...broken, ...failuresOf(node)],
    }),
  };
}
