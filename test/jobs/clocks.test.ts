import { text } from "node:stream/consumers";
import { expect, test, vi } from "vitest";
import { HOUR, MINUTE } from "../../src/base/durations.ts";
import { WebhookEndpoint } from "../../src/jobs/webhooks/endpoint.ts";
import { openRedis } from "../sessions/redis-clients.ts";
import { skewDate } from "../support/clock.ts";
import { answering } from "../support/http-server.ts";
import { until } from "../support/until.ts";
import { webhookSecret } from "./backend.ts";
import { ONCE } from "./open-jobs.ts";
import { places } from "./places.ts";

const fail = async () => Promise.reject(new Error("no luck"));

test.each([HOUR, -HOUR])(
  "a node whose clock is %i ms off makes every attempt, and keeps the failure",
  async (skew) => {
    const place = await places.redis();
    skewDate(skew);
    const queue = place.open().queue("work", { ...ONCE, retryDelays: [50, 50] });
    queue.process(fail);
    await queue.add("job", {});
    expect(await until(async () => (await queue.failed(1))[0])).toMatchObject({ id: "job", attempts: 3 });
  },
);

test("a node that is ahead neither runs a delayed job early nor deletes a failed one", async () => {
  const place = await places.redis();
  const options = { ...ONCE, concurrency: 1 };
  const first = place.open();
  const queue = first.queue("work", options);
  queue.process(fail);
  await queue.add("failed", {});
  await until(async () => (await queue.counts()).failed === 1);
  await first.close();
  await place
    .open()
    .queue("work", { ...options, delay: 10 * MINUTE })
    .add("delayed", {});

  skewDate(HOUR);
  // Tidying is due once a minute.
  const intervals = vi.spyOn(globalThis, "setInterval");
  const ahead = place.open({ retention: 30 * MINUTE }).queue("work", { ...options, delay: 10 * MINUTE });
  const ran = [];
  ahead.process(async (_, { id }) => void ran.push(id));
  const [tidy] = intervals.mock.calls.findLast(([, interval]) => interval === MINUTE);
  intervals.mockRestore();
  const redis = openRedis(place.address);
  await until(() => redis.status === "ready");
  const key = (name) => `${place.address.prefix}:jobs:{work}:work:${name}`;
  await until(
    async () => (await redis.hget(key("job-delayed"), "ats")) && (await ahead.counts()).delayed === 1,
  );
  tidy();
  await until(async () => (await redis.xlen(key("events"))) === 0);
  expect([ran, await ahead.counts()]).toMatchObject([[], { delayed: 1, failed: 1 }]);
});

test("a backend that refuses a signature's time is called again by its own clock", async () => {
  const backendTime = Date.now() + HOUR;
  const statuses = [];
  const url = await answering(async (request, response) => {
    await text(request);
    const fresh = Math.abs(Number(request.headers["webhook-timestamp"]) * 1000 - backendTime) < 5 * MINUTE;
    statuses.push(fresh ? 204 : 401);
    response.writeHead(statuses.at(-1), { date: new Date(backendTime).toUTCString() }).end();
  });
  const endpoint = new WebhookEndpoint({ url, secret: webhookSecret(), timeout: MINUTE });
  for (const id of ["a", "b"]) await endpoint.tell({ id, type: "upload.completed", timestamp: "", data: {} });
  expect(statuses).toEqual([401, 204, 204]);
});
