import { readdirSync, readFileSync } from "node:fs";
import { Redis } from "ioredis";
import { vi } from "vitest";
import { Database } from "../../src/sessions/local/database.ts";
import { RedisSessions } from "../../src/sessions/redis/sessions.ts";
import { storedJobs } from "../jobs/open-jobs.ts";
import { defer } from "../support/cleanup.ts";
import { sharedStores } from "../support/gateway.ts";
import { tempDir } from "../support/temp.ts";
import { restoreBucket, restoreFolder, restoreRedis } from "./snapshots.ts";

export const FIXTURES = new URL("fixtures/", import.meta.url);

export const readFixture = (name: string) => JSON.parse(readFileSync(new URL(name, FIXTURES), "utf8"));

export const replaced = (value, old: string, fresh: string) =>
  JSON.parse(JSON.stringify(value).replaceAll(old, fresh));

/** Each puts a fixture back, and gives the options of a gateway on it and ways to list its jobs and objects. */
export const RESTORE = {
  async disk({ files }) {
    const dataDir = await tempDir();
    await restoreFolder(dataDir, files);
    const opened = vi.spyOn(Database, "open");
    defer(() => opened.mockRestore());
    const jobs = async () => storedJobs(await opened.mock.results.at(-1).value);
    const keys = async () =>
      readdirSync(`${dataDir}/files`, { recursive: true, withFileTypes: true })
        .filter((entry) => entry.isFile())
        .map((entry) => `${entry.parentPath}/${entry.name}`);
    return { stores: { dataDir }, jobs, keys };
  },
  async redis({ keys, objects }) {
    const { bucket, redis, options } = await sharedStores();
    const ids = await restoreBucket(bucket, objects);
    const client = new Redis(redis.url);
    defer(() => client.disconnect());
    await restoreRedis(
      client,
      redis.prefix,
      ids.reduce((each, pair) => replaced(each, ...pair), keys),
    );
    return {
      stores: options,
      jobs: () => client.keys(`${redis.prefix}:jobs:*:job-*`),
      keys: () => bucket.keys(),
    };
  },
};

/**
 * Sets this process's and Redis's clocks back to `later` ms after the fixture was made, and lets it run on. By today's date the
 * fixture's uploads have expired and its import is past its time limit. The gateway corrects for the S3 server's
 * different clock.
 */
export function rewindClockTo(fixture, later = 1000) {
  const times = [...JSON.stringify(fixture).matchAll(/createdAt\W+(\d{13})/g)].map(([, time]) =>
    Number(time),
  );
  vi.useFakeTimers({ toFake: ["Date"], now: Math.max(...times) + later, shouldAdvanceTime: true });
  const redisClock = vi.spyOn(RedisSessions.prototype, "time").mockImplementation(async () => Date.now());
  defer(() => redisClock.mockRestore());
  defer(() => vi.useRealTimers());
}
