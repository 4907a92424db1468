import { setTimeout as sleep } from "node:timers/promises";
import { Redis } from "ioredis";
import { defer } from "../../test/support/cleanup.ts";

/** Some of a node's background work comes once a minute. */
const IDLE_SECONDS = 60;
/** A node on a Cluster reads its indexes in bursts of 64, which no average cancels. */
const INDEX_READS = ["zrangebyscore", "zrevrangebylex"];

/** Counts what Redis servers are asked, with MONITOR. A script is one call, and what it runs are its steps. */
export async function countRedisCalls(urls: string[]) {
  const total = { calls: 0, indexReads: 0, steps: 0, broadcasts: 0, broadcastBytes: 0 };
  for (const url of urls) {
    const redis = new Redis(url);
    const monitor = await redis.monitor();
    redis.disconnect();
    defer(() => monitor.disconnect());
    monitor.on("monitor", (_time, args: string[], source) => {
      // A replica also shows the writes that its master passes on.
      if (urls.includes(`redis://${source}`)) return;
      if (source === "lua") return void total.steps++;
      total.calls++;
      if (INDEX_READS.includes(args[0])) total.indexReads++;
      const update = args.find((arg) => arg.includes('"partway:update"'));
      if (update) total.broadcasts++;
      total.broadcastBytes += update?.length ?? 0;
    });
  }

  async function during(work: () => Promise<unknown>) {
    const [before, start] = [{ ...total }, performance.now()];
    await work();
    const counts = { ...total, seconds: (performance.now() - start) / 1000 };
    for (const name of Object.keys(total)) counts[name] -= before[name];
    return counts;
  }

  // The calls of start-up are left out.
  await sleep(3000);
  const idle = await during(() => sleep(IDLE_SECONDS * 1000));
  return {
    /** For each second, over all nodes. */
    idle: { calls: idle.calls / idle.seconds, steps: idle.steps / idle.seconds },
    /** What some work adds to the calls of idling. */
    async costOf(work: () => Promise<unknown>) {
      const { calls, indexReads, seconds, broadcasts, broadcastBytes } = await during(work);
      const idling = ((idle.calls - idle.indexReads) / idle.seconds) * seconds;
      return { calls: calls - indexReads - idling, broadcasts, broadcastBytes };
    },
  };
}

export const round = (value: number): number => Math.round(value * 10) / 10;
