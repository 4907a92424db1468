import { connect, createServer } from "node:net";
import { pipeline } from "node:stream";
import { describe, expect, test } from "vitest";
import { listen } from "../../infra/ports.ts";
import { MARKER } from "../../infra/services/clamd.ts";
import { MINUTE } from "../../src/base/durations.ts";
import { defer } from "../support/cleanup.ts";
import { tokenFor } from "../support/gateway.ts";
import { until } from "../support/until.ts";
import { tusAt } from "../tus/wire.ts";
import { redisRig, STORES } from "./redis-rig.ts";
import { clamdWith, heldHook } from "./rig.ts";
import { BYTES, byEveryWay, WAY_NAMES } from "./ways-in.ts";

/** A real clamd, which hears of no connection between `hold` and `release`. */
async function slowClamd() {
  const { port } = new URL((await clamdWith()).url);
  let open = Promise.resolve();
  const clamd = {
    url: "",
    release() {},
    hold() {
      open = new Promise((resolve) => (clamd.release = resolve));
    },
  };
  const server = createServer({ allowHalfOpen: true }, async (socket) => {
    socket.on("error", () => {});
    await open;
    pipeline(socket, connect(Number(port), "127.0.0.1"), socket, () => {});
  });
  defer(() => void server.close());
  clamd.url = `tcp://127.0.0.1:${await listen(server)}`;
  return clamd;
}

describe.each(STORES)("on %s, by every way in", (store) => {
  test("a confirmed file stays past its deadline, though Redis goes back to before the confirmation", async () => {
    const { send, untilAll, list, admin, redis, skip, expectServed, expectOnly } = await redisRig(store);
    const grant = { confirmWithin: "10m" };
    expect(await send({ grant })).toEqual(byEveryWay("completed"));
    const confirmed = await untilAll("completed");
    expect(await send({ grant })).toEqual(byEveryWay("completed"));
    await redis.snapshot();
    for (const { id } of confirmed) await admin.confirmUpload(id);

    await redis.rollBack();
    const forgotten = await until(() => list("completed").catch(() => false));
    expect(forgotten.filter(({ confirmBy }) => confirmBy)).toHaveLength(2 * WAY_NAMES.length);
    skip(11 * MINUTE);
    await until(async () => (await list("completed")).every(({ confirmBy }) => !confirmBy), { interval: 50 });
    await expectOnly(confirmed);
    await expectServed(confirmed, BYTES);
  });

  test("an infected file is never served, and is removed, though Redis loses its data during the scan", async () => {
    const clamd = await slowClamd();
    const rig = await redisRig(store, { clamdUrl: clamd.url });
    clamd.hold();
    const sent = rig.send({ bytes: Buffer.concat([BYTES, MARKER]) });
    const waiting = await rig.untilAll("finishing");
    await until(async () => (await rig.metric("partway_checks_active")) === waiting.length, { interval: 50 });
    await rig.redis.empty();
    await rig.expectHidden(waiting);

    clamd.release();
    expect(Object.values(await sent)).not.toContain("completed");
    await rig.expectHidden(waiting);
    await rig.expectOnly([]);
  });

  test("a verdict stands, though Redis goes back to when the files waited for it", async () => {
    const hook = heldHook();
    const rig = await redisRig(store, hook.options);
    const count = WAY_NAMES.length;
    const good = rig.send();
    await hook.asked(count - 1);
    const bad = rig.send();
    await hook.asked(2 * count - 1);
    await rig.redis.snapshot();
    const files = hook.calls.map(({ upload }) => upload);
    for (const [index, { answer }] of hook.calls.entries()) answer(index < count ? {} : { refuse: "No." });
    expect([await good, await bad]).toEqual([byEveryWay("completed"), byEveryWay("No.")]);
    await rig.expectOnly(files.slice(0, count));

    await rig.redis.rollBack();
    await until(() => rig.list("finishing").catch(() => false));
    rig.skip(rig.uploads.policy.lease);
    await Promise.all([rig.untilAll("completed"), rig.untilAll("failed")]);
    await rig.expectServed(files.slice(0, count), BYTES);
    await rig.expectOnly(files.slice(0, count));
    expect(hook.calls).toHaveLength(2 * count);
  });

  test("a link costs no Redis call, and works while Redis is down", async () => {
    const { send, untilAll, metric, redis, expectServed } = await redisRig(store, { beforeComplete() {} });
    expect(await send()).toEqual(byEveryWay("completed"));
    const files = await untilAll("completed");
    const reads = () =>
      metric("partway_store_call_duration_seconds_count", { store: "redis", operation: "get" });
    async function readsForLinks() {
      const before = await reads();
      await expectServed(files, BYTES);
      return (await reads()) - before;
    }
    expect(await reads()).toBeGreaterThan(0);
    // The uploads' endings may still be reading.
    await expect.poll(readsForLinks, { timeout: 30_000 }).toBe(0);
    await redis.kill();
    await expectServed(files, BYTES);
    await redis.rollBack();
  });
});

test("by every way in but a concatenation, a plain small file costs one S3 request", async () => {
  const { send, untilAll, s3, gateway } = await redisRig("S3");
  expect(await send()).toEqual(byEveryWay("completed"));
  const files = await untilAll("completed");
  await gateway.close();
  const requestsFor = ({ id }) => s3.requests.filter(({ key, prefix }) => `${key}${prefix}`.includes(id));
  const costs = files.map((file) => [file.name, requestsFor(file).map(({ operation }) => operation)]);
  expect(Object.fromEntries(costs)).toEqual({
    ...byEveryWay(["PutObject"]),
    concatenation: expect.anything(),
  });
  expect(s3.requests.filter(({ key }) => key.startsWith(".partway-notes/owners"))).toEqual([]);
});

test("an open leaves no marker behind when the store writes it and loses the reply", async () => {
  const { gateway, s3, expectOnly } = await redisRig("S3");
  const lost = s3.dropReply(
    ({ operation, key }) => operation === "PutObject" && key.includes("/unconfirmed/"),
  );
  const tus = tusAt(gateway.url, await tokenFor("ada", { grant: { confirmWithin: "1h" } }));
  expect((await tus.post({ "upload-length": 1 })).status).toBe(423);
  expect(lost.caught[0].status).toBe(200);
  await expectOnly([]);
});
