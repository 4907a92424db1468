import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { startChild } from "../../infra/child.ts";
import { startLocalRedis } from "../../infra/services/redis.ts";
import { defer } from "../support/cleanup.ts";
import { until } from "../support/until.ts";
import { ONCE, shareDatabase } from "./open-jobs.ts";
import { places } from "./places.ts";

const IDLE = { waiting: 0, active: 0, delayed: 0, failed: 0 };

function record(queue, handler = async (_data, _attempt) => {}) {
  const runs = [];
  queue.process(async (data, attempt) => {
    runs.push({ data, id: attempt.id, number: attempt.number, last: attempt.last });
    await handler(data, attempt);
  });
  return runs;
}

const fail = async () => Promise.reject(new Error("no luck"));
const emptied = (place) => until(async () => (await place.stored()).length === 0);

async function stuckNode(place) {
  const script = join(import.meta.dirname, "stuck-node.ts");
  const node = startChild(process.execPath, ["--import", "tsx", script, JSON.stringify(place.address)]);
  defer(() => node.stop());
  await until(() => node.stdout().includes("running"));
  return node;
}

describe.each(["files", "redis"])("jobs in %s", (kind) => {
  test("a job added many times runs once, on a later node, and leaves nothing", async () => {
    const place = await places[kind]();
    const first = place.open();
    const adder = first.queue("work", ONCE);
    const data = { name: "소야도 😀", nested: [1, null] };
    await Promise.all(["meta", "meta", "meta", "42"].map((id) => adder.add(id, data)));
    expect(await adder.counts()).toEqual({ ...IDLE, waiting: 2 });
    await first.close();

    const queue = place.open().queue("work", ONCE);
    const runs = record(queue);
    await emptied(place);
    expect(runs.map(({ id }) => id).sort()).toEqual(["42", "meta"]);
    expect(runs[0].data).toEqual(data);
    await expect.poll(() => queue.counts()).toEqual(IDLE);
  });

  test("a job that keeps failing gives up, is listed, and can start again", async () => {
    const place = await places[kind]();
    const queue = place.open().queue("work", { ...ONCE, retryDelays: [0, 5] });
    let handler = fail;
    const runs = record(queue, () => handler());
    await queue.add("a", "data");
    await until(async () => (await queue.counts()).failed === 1);
    expect(runs.map(({ number, last }) => `${number} ${last}`)).toEqual(["1 false", "2 false", "3 true"]);
    await queue.add("a", "other data");
    expect(await queue.failed(10)).toEqual([
      { id: "a", data: "data", attempts: 3, error: "no luck", failedAt: expect.any(Number) },
    ]);

    handler = async () => {};
    expect((await Promise.all([queue.retry("a"), queue.retry("a")])).sort()).toEqual([false, true]);
    await emptied(place);
    expect(runs.slice(3)).toMatchObject([{ data: "data", number: 1 }]);
    for (const id of ["a", "", "../a", "a:lock"]) expect(await queue.retry(id)).toBe(false);
  });

  test("a restart keeps a job's delay, and failures until the retention ends", async () => {
    const place = await places[kind]();
    const patient = { ...ONCE, retryDelays: [3_600_000] };
    const first = place.open();
    for (const [queue, state] of [
      [first.queue("patient", patient), "delayed"],
      [first.queue("work", ONCE), "failed"],
    ]) {
      record(queue, fail);
      await queue.add("a", "data");
      await until(async () => (await queue.counts())[state] === 1);
    }
    await first.close();

    const second = place.open();
    expect(await second.queue("patient", patient).counts()).toEqual({ ...IDLE, delayed: 1 });
    expect(await second.queue("work", ONCE).failed(10)).toMatchObject([{ id: "a" }]);
    await second.close();

    record(place.open({ retention: 20 }).queue("work", ONCE));
    await expect.poll(place.stored, { timeout: 30_000 }).toEqual([expect.stringContaining("patient")]);
  });

  test("no more jobs run at once than the concurrency", async () => {
    const place = await places[kind]();
    const queue = place.open().queue("work", { ...ONCE, concurrency: 2 });
    let release = () => {};
    const gate = new Promise((resolve) => {
      release = resolve;
    });
    const runs = record(queue, () => gate);
    for (const id of "abcde") await queue.add(id, id);
    await until(() => runs.length === 2);
    expect(await queue.counts()).toEqual({ ...IDLE, active: 2, waiting: 3 });
    release();
    await emptied(place);
    expect(runs).toHaveLength(5);
  });

  test("a node refuses data of a later format and ids that are not plain", async () => {
    const place = await places[kind]();
    const newer = place.open();
    await newer.queue("work", { ...ONCE, version: 2 }).add("a", "data");
    await newer.close();
    const queue = place.open().queue("work", ONCE);
    const runs = record(queue);
    const failed = await until(async () => (await queue.failed(1))[0]);
    expect(failed.error).toMatch(/format 2.*Upgrade/);
    expect(runs).toEqual([]);
    await expect(queue.add("../a", "data")).rejects.toThrow(/job id/);
  });

  test("a job outlives killed nodes and a closed one, with no attempt counted", async () => {
    const place = await places[kind]();
    for (const signal of ["SIGKILL", "SIGKILL", "SIGTERM"]) {
      const node = await stuckNode(place);
      node.kill(signal);
      expect((await node.exited).code).toBe(signal === "SIGTERM" ? 0 : null);
    }
    const queue = place.open().queue("work", ONCE);
    expect(await queue.counts()).toEqual({ ...IDLE, waiting: 1 });
    const runs = record(queue);
    await emptied(place);
    expect(runs).toEqual([{ id: "a", data: "data", number: 1, last: true }]);
  });
});

test("closing does not wait for a handler that ignores its signal", async () => {
  await Promise.all(
    [await places.files(), await places.redis()].map(async (place) => {
      const jobs = place.open();
      const queue = jobs.queue("work", ONCE);
      const runs = record(queue, () => new Promise(() => {}));
      await queue.add("a", "data");
      await until(() => runs.length === 1);
      await jobs.close();
      expect(await place.stored()).toHaveLength(1);
    }),
  );
});

test("a damaged job gives up, is kept, and stops no other job", async () => {
  const place = await places.files();
  const queue = place.open().queue("work", { ...ONCE, concurrency: 1 });
  for (const id of ["bad", "good"]) await queue.add(id, "data");
  const database = shareDatabase(place.address.dir);
  await database.write((sql) => sql.run("UPDATE jobs SET payload = '{' WHERE id = 'bad'"));
  await database.close();
  const runs = record(queue);
  await expect.poll(place.stored, { timeout: 30_000 }).toEqual(["work/bad"]);
  expect([runs, await queue.counts(), await queue.failed(9)]).toMatchObject([
    [{ id: "good" }],
    { failed: 1 },
    [],
  ]);
});

test("with Redis away, adding fails and a node can exit; jobs run once it is back", async () => {
  const redis = await startLocalRedis();
  defer(() => redis.stop());
  const place = await places.redis({ url: redis.url, prefix: "outage" });
  const node = await stuckNode(place);
  const before = place.open().queue("before", ONCE);
  const runsBefore = record(before);
  await before.counts();

  await redis.kill();
  const during = place.open().queue("during", ONCE);
  const runsDuring = record(during);
  const neverConnected = place.open();
  record(neverConnected.queue("never", ONCE));
  node.kill("SIGTERM");
  await expect(during.add("a", "data")).rejects.toMatchObject({ code: "unavailable" });
  await neverConnected.close();
  expect(await node.exited).toMatchObject({ code: 0 });

  await redis.restart();
  for (const queue of [before, during])
    await until(() =>
      queue.add("b", "data").then(
        () => true,
        () => false,
      ),
    );
  await until(() => runsBefore.length > 0 && runsDuring.length > 0);
  expect([...runsBefore, ...runsDuring]).toMatchObject([{ id: "b" }, { id: "b" }]);
});
