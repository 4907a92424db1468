import { crc32 } from "node:zlib";
import { expect, test } from "vitest";
import { seededBytes } from "../support/bytes.ts";
import { stopDate } from "../support/clock.ts";
import { until } from "../support/until.ts";
import { ann, createWorld, latch, never, PART, requestFor, sendAll, sendUpTo, spoiled } from "./world.ts";

const file = seededBytes(2.5 * PART);
const hasty = { lease: 30, grace: 10, sweepInterval: 2 };

test("cancel leaves nothing in the store, and tells the sender on another node", async () => {
  const world = createWorld();
  await (await sendUpTo(world.node(), file, 150)).release();
  const writer = await sendUpTo(world.node(), file, 170);
  expect(await world.node().cancel(ann, writer.session.id)).toMatchObject({ state: "cancelled" });
  expect(await writer.closed).toMatchObject({ code: "cancelled" });
  await world.expectOnly();
  await expect(sendAll(world.node(), file)).rejects.toMatchObject({ code: "cancelled" });
  expect(world.announced.map(({ type }) => type)).toEqual(["upload.cancelled"]);
});

test("a cancel that comes during the finish is too late", async () => {
  const world = createWorld();
  const objects = spoiled(world.objects, { completeMultipart: never });
  const writer = await sendUpTo(world.node({ objects, deaf: true }), file);
  writer.finish().catch(() => {});
  await until(() => writer.session.state === "finishing");
  await world.expectStored(await world.node().cancel(ann, writer.session.id), file);
});

test("an idle upload expires, and in time its record goes too", async () => {
  const world = createWorld({ ...hasty, uploadTtl: 20, retention: 20 });
  const node = world.node();
  await (await sendUpTo(node, file, 150)).release();
  node.sweeper.start();
  await until(() => world.sessions.records.size === 0);
  await world.expectOnly();
  expect(world.announced.map(({ type }) => type)).toContain("upload.expired");
});

test("the object outlives its record", async () => {
  const world = createWorld({ ...hasty, retention: 20 });
  const node = world.node();
  const session = await sendAll(node, file);
  node.sweeper.start();
  await until(() => world.sessions.records.size === 0);
  await world.expectStored(session, file);
});

test.each([
  ["Complete", file, { completeMultipart: never }],
  ["the one request of a parked file", file.subarray(0, 50), { put: never }],
])("the sweeper finishes an upload whose node died before %s", async (_, bytes, calls) => {
  const world = createWorld(hasty);
  await (await sendUpTo(world.node(), bytes)).release();
  const writer = await sendUpTo(world.node({ objects: spoiled(world.objects, calls) }), bytes);
  writer.finish(crc32(bytes)).catch(() => {});
  await until(() => writer.session.state === "finishing");
  await writer.fail(new Error("crash"));

  world.node().sweeper.start();
  const { data } = await until(() => world.announced[0]);
  await world.expectStored(await world.node().catalog.get(ann, data.id), bytes);
});

test("an announcement that failed is made again, under the same id", async () => {
  const world = createWorld(hasty);
  const tried: string[] = [];
  const announce = async ({ id }: { id: string }) => {
    tried.push(id);
    throw new Error("the queue is down");
  };
  await sendAll(world.node({ announce }), file);
  world.node().sweeper.start();
  expect((await until(() => world.announced[0])).id).toBe(tried[0]);
});

test("a segment that lands after its upload was tidied is removed later", async () => {
  const world = createWorld(hasty);
  const late = latch();
  const objects = spoiled(world.objects, {
    put: (object, bytes) => late.opened.then(() => world.objects.put(object, bytes)).then(never),
  });
  const writer = await sendUpTo(world.node({ objects, deaf: true }), file, 50);
  writer.releaseInBackground();
  const node = world.node({ policy: { grace: 300 } });
  await node.cancel(ann, writer.session.id);
  await until(async () => !(await world.sessions.get(writer.session.id))?.owed.includes("tidy"));
  late.open();
  await until(() => world.objects.objects.size === 1, { interval: 1 });
  node.sweeper.start();
  await world.expectOnly();
});

test("a writer whose session was lost removes what it had stored", async () => {
  const world = createWorld();
  await (await sendUpTo(world.node(), file, 1.5 * PART)).release();
  const writer = await sendUpTo(world.node(), file, 1.7 * PART);
  world.sessions.records.clear();
  await expect(writer.release()).rejects.toMatchObject({ retryable: true });
  await world.expectOnly();
});

test("it leaves alone what a client that started again has stored meanwhile", async () => {
  const world = createWorld();
  const [asked, listing] = [latch(), latch()];
  const objects = spoiled(world.objects, {
    async list(prefix) {
      asked.open();
      await listing.opened;
      return world.objects.list(prefix);
    },
  });
  const node = world.node({ objects });
  const writer = await sendUpTo(node, file, 0.2 * PART);
  world.sessions.records.clear();
  writer.releaseInBackground();
  await asked.opened;
  await (await sendUpTo(world.node(), file, 0.5 * PART)).release();
  const stored = [...world.objects.objects.keys()];
  listing.open();
  await node.close(5000);
  expect([...world.objects.objects.keys()]).toEqual(stored);
  await world.expectStored(await sendAll(world.node(), file), file);
});

test("deleting removes the object, unless another upload has replaced it", async () => {
  const world = createWorld();
  const node = world.node({ beforeStart: () => ({ key: "avatars/{owner}", replace: true }) });
  const first = await sendAll(node, file.subarray(0, 10), requestFor(file, { key: "first", size: 10 }));
  const second = await sendAll(node, file);
  await expect(node.catalog.getPublished(ann, first.id)).rejects.toMatchObject({ code: "not_found" });

  await node.remove(ann, first.id);
  await world.expectStored(second, file);
  await node.remove(ann, second.id);
  expect([...world.objects.objects.keys()]).toEqual([]);
  await expect(node.catalog.get(ann, second.id)).rejects.toMatchObject({ code: "not_found" });
});

test("uploads that share a key leave each other's multipart uploads alone", async () => {
  const world = createWorld();
  const node = world.node({ beforeStart: () => ({ key: "shared" }) });
  const doomed = await (await sendUpTo(node, file, 150, requestFor(file, { key: "doomed" }))).release();
  await (await sendUpTo(node, file, 150)).release();
  await node.cancel(ann, doomed.id);
  await until(() => world.objects.multiparts.size === 1);
  await world.expectStored(await sendAll(node, file), file);
});

test("a cancelled upload gives back the daily bytes that it did not use", async () => {
  stopDate();
  const world = createWorld();
  const node = world.node();
  const caller = { ...ann, grant: { dailyBytes: 300 } };
  const { id } = await node.create(caller, requestFor(file));
  const next = requestFor(file, { key: "next" });
  await expect(node.create(caller, next)).rejects.toMatchObject({ code: "daily_limit_reached" });
  await node.cancel(caller, id);
  expect(await node.create(caller, next)).toMatchObject({ state: "uploading" });
});
