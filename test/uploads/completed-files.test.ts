import { describe, expect, test, vi } from "vitest";
import { DAY, HOUR } from "../../src/base/durations.ts";
import { PartwayError } from "../../src/protocol/errors.ts";
import { toUpload } from "../../src/uploads/session/session.ts";
import { seededBytes } from "../support/bytes.ts";
import { stopDate } from "../support/clock.ts";
import { until } from "../support/until.ts";
import { ann, createWorld, latch, never, openWriter, requestFor, spoiled } from "./world.ts";

const admin = { owner: "backend", admin: true };
const types = (world) => world.announced.map(({ type }) => type);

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

  test.each([
    ["its deadline", { confirmWithin: DAY }],
    ["its owner, if it had a deadline", { confirmWithin: DAY }],
    ["its owner", {}],
  ])("that was confirmed is not deleted by %s, though the session store loses that", async (who, grant) => {
    stopDate();
    const world = createWorld();
    const node = world.node();
    const { id, key } = await send(node, grant);
    await until(() => world.sessions.records.get(id).session.owed.length === 0);
    const snapshot = structuredClone(world.sessions.records.get(id));
    await node.confirm(admin, id);
    world.sessions.records.set(id, snapshot);
    if (who === "its deadline") await node.sweeper.sweep(vi.setSystemTime(Date.now() + 2 * DAY));
    else await expect(node.remove(ann, id)).rejects.toMatchObject({ code: "forbidden" });
    expect(toUpload(await node.catalog.get(ann, id)).confirmBy).toBeUndefined();
    await node.sweeper.sweep(vi.setSystemTime(Date.now() + 10 * DAY));
    await world.expectOnly(key);
    expect(types(world)).toEqual(["upload.completed"]);
  });

  test("cannot be confirmed once its deletion has begun, though the session store loses that", async () => {
    stopDate();
    const world = createWorld();
    const { id } = await send(world.node(), { confirmWithin: DAY });
    await until(() => world.sessions.records.get(id).session.owed.length === 0);
    const snapshot = structuredClone(world.sessions.records.get(id));
    const began = latch();
    const stuck = world.node({ objects: spoiled(world.objects, { delete: () => never(began.open()) }) });
    void stuck.sweeper.sweep(vi.setSystemTime(Date.now() + 2 * DAY));
    await began.opened;
    world.sessions.records.set(id, snapshot);
    await expect(world.node().confirm(admin, id)).rejects.toMatchObject({ code: "not_found" });
    await world.expectOnly();
  });

  test("cannot both replace another and have a deadline", async () => {
    const node = createWorld().node({ beforeStart: () => ({ key: "avatar", replace: true }) });
    await expect(send(node, { confirmWithin: DAY })).rejects.toMatchObject({ code: "invalid_request" });
  });

  test("is not reported as deleted while the store still has it", async () => {
    const world = createWorld();
    const away = () => Promise.reject(new PartwayError("unavailable", "The store is away."));
    const node = world.node({ objects: spoiled(world.objects, { delete: away }) });
    await expect(node.remove(ann, (await send(node, {})).id)).rejects.toMatchObject({ code: "unavailable" });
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
});
