import { buffer } from "node:stream/consumers";
import { describe, expect, test, vi } from "vitest";
import { DAY, HOUR } from "../../src/base/durations.ts";
import { PartwayError } from "../../src/protocol/errors.ts";
import { toUpload } from "../../src/uploads/session/session.ts";
import { seededBytes } from "../support/bytes.ts";
import { stopDate } from "../support/clock.ts";
import { until } from "../support/until.ts";
import { ann, createWorld, latch, never, openWriter, PART, requestFor, sendAll, sendUpTo } from "./world.ts";

const admin = { owner: "backend", admin: true };
const refuse = () => Promise.reject(new PartwayError("refused", "No."));
const types = (world) => world.announced.map(({ type }) => type);

describe.each([PART / 2, 2.5 * PART])("the checks of a file of %d bytes", (size) => {
  const file = seededBytes(size);

  /** A node that dies while it checks, and whose lease has run out. */
  async function strand(world) {
    stopDate();
    const began = latch();
    const hook = () => never(began.open());
    const writer = await sendUpTo(world.node({ checks: { hook }, deaf: true, policy: { lease: 1e6 } }), file);
    writer.finish().catch(() => {});
    await began.opened;
    vi.setSystemTime(Date.now() + HOUR);
    return writer.session;
  }

  test("read it in order before anyone is told, and can hand over a result", async () => {
    const world = createWorld();
    const seen = [];
    const check = (name) => async (subject) => {
      seen.push([name, subject.upload.state, await buffer(await subject.read()), types(world)]);
      return name === "hook" ? { result: { pages: 3 } } : undefined;
    };
    const session = await sendAll(world.node({ checks: { hook: check("hook"), scan: check("scan") } }), file);
    expect(seen).toEqual(["scan", "hook"].map((name) => [name, "finishing", Buffer.from(file), []]));
    expect(toUpload(session).result).toEqual({ pages: 3 });
    await world.expectStored(session, file);
  });

  test("can refuse it, which fails the upload and deletes the object", async () => {
    const world = createWorld();
    const node = world.node({ checks: { hook: refuse } });
    await expect(sendAll(node, file)).rejects.toMatchObject({ code: "refused", message: "No." });
    await world.expectOnly();
    expect(types(world)).toEqual(["upload.failed"]);
  });

  test("are retried while they give no verdict", async () => {
    const world = createWorld();
    let failures = 2;
    const hook = async () => (failures-- > 0 ? Promise.reject(new Error("down")) : undefined);
    await world.expectStored(await sendAll(world.node({ checks: { hook } }), file), file);
    expect(failures).toBe(-1);
  });

  test.each([
    ["a takeover", (node) => node.open(ann, requestFor(file)).catch(() => {})],
    ["a cancel", (node, id) => node.cancel(ann, id)],
    ["a sweep", (node) => node.sweeper.sweep()],
  ])("are not skipped by %s after their node has died", async (_how, meet) => {
    const world = createWorld();
    const { id } = await strand(world);
    await meet(world.node({ checks: { hook: refuse } }), id);
    await world.expectOnly();
    expect(types(world)).toEqual(["upload.failed"]);
  });

  test("are not skipped by a node that is not set up for them", async () => {
    const world = createWorld({ retryTimeout: 0 });
    const { id, format } = await strand(world);
    await expect(world.node().open(ann, requestFor(file))).rejects.toMatchObject({ code: "unavailable" });
    expect([format, (await world.sessions.get(id)).state, types(world)]).toEqual([2, "finishing", []]);
  });

  test("are not started again by a client that comes back while they run", async () => {
    const world = createWorld();
    const verdict = latch();
    const hook = vi.fn(() => verdict.opened.then(() => ({ result: 1 })));
    const sent = sendAll(world.node({ checks: { hook } }), file);
    await until(() => hook.mock.calls.length > 0);
    const reopen = (policy) => world.node({ checks: { hook }, policy }).open(ann, requestFor(file));
    const patient = reopen({ lease: 40 });
    await expect(reopen({ lease: 40, retryTimeout: 30 })).rejects.toThrow("still being checked");
    verdict.open();
    expect((await patient).session).toMatchObject({ state: "completed", result: 1 });
    await world.expectStored(await sent, file);
    expect(hook).toHaveBeenCalledOnce();
  });

  test("do not count if another upload took the key meanwhile", async () => {
    const world = createWorld();
    const beforeStart = () => ({ key: "avatar" });
    const other = seededBytes(size, 9);
    const hook = async () => {
      await sendAll(world.node({ beforeStart }), other, requestFor(other, { key: "another" }));
    };
    await expect(sendAll(world.node({ beforeStart, checks: { hook } }), file)).rejects.toThrow("replaced");
    expect(world.objects.objects.get("avatar").data).toEqual(Buffer.from(other));
  });
});

test("checks that hang leave the sweeper free for its other work", async () => {
  stopDate();
  const world = createWorld({ retryTimeout: 0, sweepInterval: 2, uploadTtl: HOUR });
  const file = seededBytes(10);
  const down = world.node({ checks: { hook: () => Promise.reject(new Error("down")) } });
  for (let index = 0; index < 20; index++) {
    await expect(sendAll(down, file, requestFor(file, { key: `${index}` }))).rejects.toThrow("checked yet");
  }
  const idle = await down.create(ann, requestFor(file));
  vi.setSystemTime(Date.now() + 2 * HOUR);
  const verdict = latch();
  world.node({ checks: { hook: () => verdict.opened.then(() => undefined) } }).sweeper.start();
  await until(async () => (await world.sessions.get(idle.id)).state === "expired");
  verdict.open();
  await until(() => {
    vi.setSystemTime(Date.now() + 1000);
    return types(world).filter((type) => type === "upload.completed").length === 20;
  });
});

describe("a completed file", () => {
  const file = seededBytes(10);
  async function send(node, grant, key = "request-key", owner = "ann") {
    const writer = await openWriter(node, requestFor(file, { key }), { owner, grant });
    await writer.append(file);
    return writer.finish();
  }

  test("is deleted at its deadline unless it was confirmed, even if the retention is shorter", async () => {
    stopDate();
    const world = createWorld({ retention: HOUR });
    const node = world.node();
    const grant = { confirmWithin: DAY };
    const [kept, dropped] = [await send(node, grant, "kept"), await send(node, grant, "dropped")];
    expect(toUpload(kept).confirmBy).toBe(new Date(Date.now() + DAY).toISOString());
    const sweepAfter = (time) => node.sweeper.sweep(vi.setSystemTime(Date.now() + time));

    await sweepAfter(20 * HOUR);
    expect(toUpload(await node.confirm(admin, kept.id)).confirmBy).toBeUndefined();
    await sweepAfter(HOUR);
    await node.confirm(admin, kept.id);
    await sweepAfter(4 * HOUR);
    await world.expectOnly(kept.key);
    expect(world.announced.at(-1)).toMatchObject({ type: "upload.deleted", data: { id: dropped.id } });
    await expect(node.confirm(admin, dropped.id)).rejects.toMatchObject({ code: "not_found" });
  });

  test("is the only thing that can be confirmed", async () => {
    const node = createWorld().node();
    const { id } = await node.create({ ...ann, grant: { confirmWithin: DAY } }, requestFor(file));
    await expect(node.confirm(admin, id)).rejects.toMatchObject({ code: "not_completed" });
  });

  test("under delete: false, in either token, is deleted only by an admin; an unfinished one is cancelled", async () => {
    const world = createWorld();
    const node = world.node();
    const limited = { ...ann, grant: { delete: false } };
    const [first, second] = [await send(node, limited.grant, "first"), await send(node, {}, "second")];
    await expect(node.remove(ann, first.id)).rejects.toMatchObject({ code: "forbidden" });
    await expect(node.remove(limited, second.id)).rejects.toMatchObject({ code: "forbidden" });
    const { id } = await node.create(limited, requestFor(file));
    await node.remove(limited, id);
    expect(await node.catalog.get(ann, id)).toMatchObject({ state: "cancelled" });
    await node.remove(admin, first.id);
    await world.expectOnly(second.key);
  });

  test("is announced as deleted, after its object has gone, even if the first announcement fails", async () => {
    const world = createWorld({ lease: 5, sweepInterval: 2 });
    const heard = [];
    const announce = async ({ id, type }) => {
      if (type === "upload.deleted" && heard.push([id, world.objects.objects.size]) === 1) {
        throw new PartwayError("unavailable", "The queue is away.");
      }
    };
    const node = world.node({ announce });
    await node.remove(ann, (await send(node, {})).id);
    node.sweeper.start();
    await until(() => heard.length >= 2);
    expect(heard.slice(0, 2)).toEqual(Array(2).fill([heard[0][0], 0]));
  });

  test("goes with everything else of its owner, and with nothing of another's", async () => {
    const world = createWorld();
    const node = world.node();
    for (let index = 0; index < 40; index++) await send(node, { delete: false }, `${index}`);
    const large = seededBytes(3 * PART);
    await (await sendUpTo(node, large, 150)).release();
    const bobs = await send(node, {}, "0", "bob");
    await node.removeAllOf("ann", Date.now(), new AbortController().signal);
    await world.expectOnly(bobs.key);
    expect((await node.catalog.list(admin, { limit: 100 })).sessions.map(({ id }) => id)).toEqual([bobs.id]);
    expect(types(world).filter((type) => type === "upload.deleted")).toHaveLength(40);
  });
});
