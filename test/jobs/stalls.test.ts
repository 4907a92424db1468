import { Redis } from "ioredis";
import { expect, test } from "vitest";
import { defer } from "../support/cleanup.ts";
import { redisSpace } from "../support/services.ts";
import { until } from "../support/until.ts";
import { ONCE } from "./open-jobs.ts";
import { places } from "./places.ts";

test("an idle worker takes back a dead node's job", async () => {
  const space = redisSpace();
  const place = await places.redis(space);
  const redis = new Redis(space.url);
  defer(() => redis.disconnect());

  const runs: string[] = [];
  const queue = place.open().queue("work", ONCE);
  queue.process(async (_data, { id }) => void runs.push(id));

  // This is what a node leaves that has taken a job and died: the job is active, and its lock runs out.
  const key = (name: string) => `${space.prefix}:jobs:{work}:work:${name}`;
  const job = { name: "a", data: JSON.stringify({ version: 1, data: "data" }), opts: "{}", timestamp: 1 };
  await redis
    .multi()
    .hset(key("job-a"), job)
    .set(key("job-a:lock"), "dead", "PX", 1000)
    .lpush(key("active"), "job-a")
    .exec();
  await until(() => runs.length > 0);
  expect(runs).toEqual(["a"]);
});
