import { describe, expect, test } from "vitest";
import { MINUTE } from "../../src/base/durations.ts";
import { connect } from "../client/rig.ts";
import { startBackend } from "../jobs/backend.ts";
import { KiB, MiB, seededBytes } from "../support/bytes.ts";
import { tokenFor } from "../support/gateway.ts";
import { until } from "../support/until.ts";
import { connectWire } from "../support/wire.ts";
import { redisRig, STORES } from "./redis-rig.ts";
import { clamdWith, heldHook } from "./rig.ts";
import { BYTES, byEveryWay, WAY_NAMES } from "./ways-in.ts";

const saying = (pattern: RegExp) => byEveryWay(expect.stringMatching(pattern));

describe.each(STORES)("on %s", (store) => {
  /** Files that clamd has passed, and for each of which the hook has answered 500 more than once. */
  async function stuck() {
    const hook = await startBackend((response) => void response.writeHead(500).end());
    const rig = await redisRig(store, {
      clamdUrl: (await clamdWith()).url,
      finishHookUrl: hook.url,
      webhookSecret: hook.secret,
      uploadTtl: 10 * MINUTE,
    });
    const sent = rig.send();
    const waiting = await rig.untilAll("finishing");
    await until(() =>
      waiting.every(({ id }) => hook.calls.filter(({ body }) => body.data.id === id).length > 1),
    );
    return { ...rig, hook, sent, waiting };
  }

  test("a file whose hook answers 500 can be cancelled, by every way in", async () => {
    const { admin, waiting, sent, expectOnly } = await stuck();
    for (const { id } of waiting) await admin.deleteUpload(id);
    expect(await sent).toEqual(saying(/cancelled/));
    await expectOnly([]);
  });

  test("it can be erased", async () => {
    const { admin, sent, expectOnly } = await stuck();
    await admin.deleteOwnersUploads("ada");
    expect(await sent).toEqual(saying(/cancelled|deleted|erased/));
    await expectOnly([]);
  });

  test("it is scanned only once, and fails for good when its time is up", async () => {
    const { sent, skip, metric, list, expectOnly } = await stuck();
    skip(11 * MINUTE);
    expect(await sent).toEqual(saying(/could not be checked in time/));
    expect((await list("failed")).map(({ error }) => error.code)).toEqual(WAY_NAMES.map(() => "expired"));
    expect(await metric("partway_check_attempts_total", { check: "scan" })).toBe(WAY_NAMES.length);
    await expectOnly([]);
  });

  test("a cancel from our client wins while the hook hangs, and a late pass publishes nothing", async () => {
    const hook = heldHook();
    const { gateway, list, expectOnly } = await redisRig(store, hook.options);
    const client = connect({ url: gateway.url, token: await tokenFor("ada") });
    const tasks = [KiB, MiB].map((size) => client.upload(new Blob([seededBytes(size)]), { name: `${size}` }));
    await hook.asked(1);
    await Promise.all(tasks.map((task) => task.cancel()));
    expect(tasks.map(({ state }) => state)).toEqual(["cancelled", "cancelled"]);
    expect(await list("cancelled")).toHaveLength(2);
    for (const { answer } of hook.calls) answer({});
    await gateway.close();
    await expectOnly([]);
  });

  test("files that wait hold no memory, and make nobody busy", async () => {
    const hook = heldHook();
    const { gateway, send, metric } = await redisRig(store, {
      memoryBudget: 10 * MiB,
      maxFileSize: 10 * MiB,
      partSize: 5 * MiB,
      maxUploads: 16,
      beforeComplete: (upload) => (upload.owner === "ada" ? hook.options.beforeComplete(upload) : undefined),
    });
    const sent = send();
    await hook.asked(WAY_NAMES.length - 1);
    const client = connect({ url: gateway.url, token: await tokenFor("ada") });
    const large = [4, 4, 6].map((size, name) =>
      client.upload(new Blob([seededBytes(size * MiB)]), { name: `${name}` }),
    );
    await hook.asked(WAY_NAMES.length + large.length - 1);
    expect([await metric("partway_budget_used_bytes"), await metric("partway_uploads_active")]).toEqual([
      0, 0,
    ]);
    const { put } = await connectWire(gateway.url, { auth: { token: await tokenFor("bob") } });
    expect(await put(BYTES)).toMatchObject({ state: "completed" });

    for (const { answer } of hook.calls) answer({});
    expect(await sent).toEqual(byEveryWay("completed"));
    for (const { done } of large) expect(await done).toMatchObject({ state: "completed" });
  });

  test("after an outage and a restart, one sweep takes every waiting file to the hook, many at once", async () => {
    const [FILES, AT_ONCE] = [80, 32];
    const hook = heldHook();
    let answer = () => Promise.reject(new Error("down"));
    const first = await redisRig(store, { beforeComplete: (upload) => answer(upload) });
    Object.assign(first.uploads.policy, { retryTimeout: 0, lease: MINUTE });
    const { put } = await connectWire(first.gateway.url, { auth: { token: await tokenFor("ada") } });
    const puts = Array.from({ length: FILES }, () => put(Buffer.from("text")).catch(({ code }) => code));
    expect(new Set(await Promise.all(puts))).toEqual(new Set(["unavailable"]));
    await first.gateway.close();

    answer = hook.options.beforeComplete;
    const { uploads, metric } = await first.startNode();
    // No further sweep comes within the test.
    Object.assign(uploads.policy, { sweepInterval: 60 * MINUTE });
    first.skip(2 * MINUTE);
    await uploads.sweeper.sweep();
    await hook.asked(AT_ONCE - 1);
    answer = async () => {};
    for (const call of hook.calls) call.answer({});
    const completed = () => metric("partway_uploads_ended_total", { state: "completed" });
    await expect.poll(completed, { timeout: 60_000 }).toBe(FILES);
    expect(await metric("partway_check_attempts_total")).toBe(FILES);
  });
});
