import { once } from "node:events";
import { buffer } from "node:stream/consumers";
import { describe, expect, test, vi } from "vitest";
import { HOUR } from "../../src/base/durations.ts";
import { PartwayError } from "../../src/protocol/errors.ts";
import { type Session, toUpload } from "../../src/uploads/session/session.ts";
import { seededBytes } from "../support/bytes.ts";
import { stopDate } from "../support/clock.ts";
import { until } from "../support/until.ts";
import { ann, createWorld, latch, never, PART, requestFor, sendAll, sendUpTo } from "./world.ts";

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
    expect([format, (await world.sessions.get(id)).state, types(world)]).toEqual([3, "finishing", []]);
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

  test("keep it from its key, and hold no memory meanwhile", async () => {
    const world = createWorld();
    const verdict = latch();
    const hook = vi.fn(() => verdict.opened.then(() => undefined));
    const node = world.node({ checks: { hook } });
    const sent = sendAll(node, file);
    await until(() => hook.mock.calls.length > 0);
    expect([...world.objects.objects.keys()]).toEqual([expect.stringMatching(/^\.partway\/unchecked\//)]);
    expect([node.memoryUsed, node.active]).toEqual([0, 0]);
    verdict.open();
    await world.expectStored(await sent, file);
  });

  test("are not repeated once they have passed", async () => {
    stopDate();
    const world = createWorld({ retryTimeout: 0 });
    const scan = vi.fn(async () => undefined);
    const down = () => Promise.reject(new Error("down"));
    await expect(sendAll(world.node({ checks: { scan, hook: down } }), file)).rejects.toThrow("checked yet");
    vi.setSystemTime(Date.now() + HOUR);
    const { session } = await world
      .node({ checks: { scan, hook: async () => undefined } })
      .open(ann, requestFor(file));
    await world.expectStored(session, file);
    expect(scan).toHaveBeenCalledOnce();
  });

  test.each(["on its node", "on another"])(
    "lose to a cancel %s while they have no verdict",
    async (where) => {
      const world = createWorld();
      const hook = vi.fn((_file, signal) => once(signal, "abort").then(() => Promise.reject(signal.reason)));
      const node = world.node({ checks: { hook } });
      const writer = await sendUpTo(node, file);
      const refused = expect(writer.finish()).rejects.toMatchObject({ code: "cancelled" });
      await until(() => hook.mock.calls.length > 0);
      const cancelled = await (where === "on its node" ? node : world.node()).cancel(ann, writer.session.id);
      expect([cancelled.state, world.objects.objects.size]).toEqual(["cancelled", 0]);
      await refused;
    },
  );

  test("fail it if they have given no verdict within the upload's time to live", async () => {
    stopDate();
    const world = createWorld({ retryTimeout: 0, uploadTtl: HOUR });
    const node = world.node({ checks: { hook: () => Promise.reject(new Error("down")) } });
    await expect(sendAll(node, file)).rejects.toThrow("checked yet");
    vi.setSystemTime(Date.now() + HOUR);
    await node.sweeper.sweep();
    await world.expectOnly();
    expect(world.announced).toMatchObject([{ type: "upload.failed", data: { error: { code: "expired" } } }]);
  });

  test("remove it if they refuse it after the session store has lost it", async () => {
    const world = createWorld();
    const hook = () => refuse(world.sessions.records.clear());
    await expect(sendAll(world.node({ checks: { hook } }), file)).rejects.toMatchObject({
      code: "taken_over",
    });
    await world.expectOnly();
  });

  test("do not harm the file that it was to replace", async () => {
    const world = createWorld();
    const beforeStart = () => ({ key: "docs/{owner}/{name}", replace: true });
    const good = seededBytes(size, 9);
    const first = await sendAll(world.node({ beforeStart }), good, requestFor(good, { key: "first" }));
    await expect(sendAll(world.node({ beforeStart, checks: { hook: refuse } }), file)).rejects.toThrow("No.");
    await world.expectStored(first, good);
    const node = world.node({ beforeStart, checks: { hook: async () => undefined } });
    await world.expectStored(await sendAll(node, file, requestFor(file, { key: "third" })), file);
  });

  test("do not let it replace a file that took its key meanwhile", async () => {
    const world = createWorld();
    const beforeStart = () => ({ key: "avatar" });
    const other = seededBytes(size, 9);
    let first: Session;
    const hook = async () => {
      first = await sendAll(world.node({ beforeStart }), other, requestFor(other, { key: "another" }));
    };
    const sent = sendAll(world.node({ beforeStart, checks: { hook } }), file);
    await expect(sent).rejects.toMatchObject({ code: "key_exists" });
    await world.expectStored(first, other);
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
