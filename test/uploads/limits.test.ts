import { expect, test, vi } from "vitest";
import { DAY, HOUR } from "../../src/base/durations.ts";
import { MissingError } from "../../src/uploads/objects/object-store.ts";
import { seededBytes } from "../support/bytes.ts";
import { stopDate } from "../support/clock.ts";
import { until } from "../support/until.ts";
import {
  ann,
  createWorld,
  latch,
  openWriter,
  PART,
  requestFor,
  sendAll,
  sendUpTo,
  spoiled,
} from "./world.ts";

const NOTHING = new Uint8Array();
const pass = (time: number) => vi.setSystemTime(Date.now() + time);

/** How many of these attempts succeed before the first refusal, which must have this code. */
async function countUntil(code: string, attempt: (index: number) => Promise<unknown>) {
  for (let index = 0; index < 2000; index++) {
    const error = await attempt(index).then(
      () => undefined,
      (refusal) => refusal,
    );
    if (!error) continue;
    expect(error).toMatchObject({ code });
    return index;
  }
  return Infinity;
}

test.each([
  ["empty uploads with 8 kB of metadata", 1_000_000, { text: "x".repeat(8000) }, 110],
  ["empty uploads", 150_000, {}, 143],
  ["empty uploads under a tiny limit", 1000, {}, 100],
])("%s use up dailyBytes, even if they are cancelled", async (_what, dailyBytes, meta, most) => {
  stopDate();
  const node = createWorld().node();
  const caller = { ...ann, grant: { dailyBytes } };
  const count = await countUntil("daily_limit_reached", async (index) => {
    const { id } = await node.create(caller, requestFor(NOTHING, { key: `key${index}`, meta }));
    await node.cancel(caller, id);
  });
  expect(count).toBe(most);
});

test("an upload of unknown length grows against the current day's limit, and no day is refunded twice", async () => {
  stopDate();
  const node = createWorld({ uploadTtl: 10 * DAY, maxFileSize: 1e6 }).node();
  const caller = { ...ann, grant: { dailyBytes: 1000 } };
  const grow = async (bytes: number) => {
    const writer = await openWriter(node, requestFor(NOTHING, { size: null }), caller);
    await writer.append(seededBytes(bytes));
    return writer.release();
  };
  await grow(900);
  pass(3 * DAY);
  await grow(900);
  const another = (size: number) => node.create(caller, requestFor(NOTHING, { key: "another", size }));
  await expect(another(101)).rejects.toMatchObject({ code: "daily_limit_reached" });
  await another(100);
  await expect(grow(1)).rejects.toMatchObject({ code: "daily_limit_reached" });
});

test("only progress renews an upload", async () => {
  stopDate();
  const world = createWorld();
  const node = world.node();
  const file = seededBytes(PART);
  const { expiresAt, id } = await (await sendUpTo(node, file, 10)).release();
  pass(20 * HOUR);
  expect(await (await sendUpTo(node, file, 10)).release()).toMatchObject({ expiresAt });
  const renewed = await (await sendUpTo(node, file, 11)).release();
  expect(renewed.expiresAt).toBeGreaterThanOrEqual(Date.now() + DAY);
  pass(DAY + HOUR);
  await node.sweeper.sweep();
  expect(await node.catalog.get(ann, id)).toMatchObject({ state: "expired" });
});

test("a file sent a byte at a time never has more than 128 segments, and arrives whole", async () => {
  const world = createWorld({ partSize: 1000 });
  const node = world.node();
  const file = seededBytes(300);
  let most = 0;
  for (let end = 1; end < file.length; end++) {
    const { id } = await (await sendUpTo(node, file, end)).release();
    await until(() => world.objects.objects.size <= 128, { interval: 1 });
    most = Math.max(most, (await world.sessions.segments(id)).length);
  }
  expect(most).toBe(128);
  await world.expectStored(await sendAll(node, file), file);
});

test("a shorter retention applies to the records that exist", async () => {
  stopDate();
  const world = createWorld();
  const file = seededBytes(10);
  const before = world.node();
  for (let index = 0; index < 300; index++)
    await sendAll(before, file, requestFor(file, { key: `${index}` }));
  await before.close(5000);
  pass(2 * HOUR);
  const recent = await sendAll(world.node(), file);
  const { sweeper } = world.node({ policy: { retention: HOUR } });
  for (let round = 0; round < 5; round++) {
    await sweeper.sweep();
    pass(11_000);
  }
  expect([...world.sessions.records.keys()]).toEqual([recent.id]);
  pass(2 * HOUR);
  for (let round = 0; round < 2; round++) {
    await sweeper.sweep();
    pass(11_000);
  }
  expect(world.sessions.records.size).toBe(0);
  expect(world.objects.objects.size).toBe(301);
});

test("an owner whom the start hook refuses can store only 64 partials", async () => {
  const asked = [];
  const beforeStart = (upload) => asked.push(upload) && { refuse: "No." };
  const node = createWorld().node({ beforeStart });
  const partial = (index) => node.create(ann, requestFor(NOTHING, { key: `${index}`, partial: true }));
  expect(await countUntil("refused", partial)).toBe(64);
  expect(asked).toMatchObject([{ partial: true }]);
});

test("a second start hook sees the first one's key as it would be stored", async () => {
  const keys = [];
  const beforeStart = [() => ({ key: "a/{id}/{name}" }), ({ key }) => void keys.push(key)];
  const { id, key } = await createWorld().node({ beforeStart }).create(ann, requestFor(NOTHING));
  expect([key, ...keys]).toEqual([`a/${id}/file.bin`, `a/${id}/file.bin`]);
});

test("a store that misses a segment it has just taken costs no bytes", async () => {
  const world = createWorld();
  const file = seededBytes(1.5 * PART);
  await (await sendUpTo(world.node(), file, 50)).release();
  let misses = 2;
  const read = (key) => (misses-- > 0 ? Promise.reject(new MissingError()) : world.objects.read(key));
  await world.expectStored(
    await sendAll(world.node({ objects: spoiled(world.objects, { read }) }), file),
    file,
  );
});

const outcomes = (count: number, attempt: (index: number) => Promise<unknown>) =>
  Promise.all(
    Array.from({ length: count }, (_, index) =>
      attempt(index).then(
        () => "ok",
        ({ code }) => code,
      ),
    ),
  );
const countOf = (list: string[], wanted: string) => list.filter((each) => each === wanted).length;
const stream = (key = "stream") => requestFor(NOTHING, { key, size: null });

test.each([true, false])(
  "parallel streams on two nodes put no more than dailyBytes in the store (tentative: %s)",
  async (tentative) => {
    stopDate();
    const world = createWorld();
    const held = new Map();
    let most = 0;
    // An ending refunds what it removes, so the limit bounds what unfinished uploads hold at once.
    const putPart = (multipart, number, bytes) => {
      const writer = writers.find(({ session }) => session.key === multipart.key);
      held.set(writer, (held.get(writer) ?? 0) + bytes.length);
      most = Math.max(
        most,
        [...held].reduce((sum, [{ accepting }, size]) => sum + (accepting ? size : 0), 0),
      );
      return world.objects.putPart(multipart, number, bytes);
    };
    const nodes = [0, 1].map(() => world.node({ objects: spoiled(world.objects, { putPart }) }));
    const caller = { ...ann, grant: { dailyBytes: 10 * PART } };
    const writers = await Promise.all(
      [0, 1, 2, 3].map(
        async (at) => (await nodes[at % 2].open(caller, stream(`${at}`), { tentative })).writer,
      ),
    );
    const codes = await outcomes(4, (at) => writers[at].append(seededBytes(100 * PART)));
    expect(codes).toEqual(Array(4).fill("daily_limit_reached"));
    expect(most).toBeGreaterThan(0);
    expect(most).toBeLessThanOrEqual(10 * PART);
    await world.expectOnly();
  },
);

test("bytes that were never confirmed are charged once, and a smaller size refunds none while they stay", async () => {
  stopDate();
  const world = createWorld();
  const node = world.node();
  const caller = { ...ann, grant: { dailyBytes: 10 * PART } };
  const { id } = await node.create(caller, stream());
  for (let round = 0; round < 3; round++) {
    const { writer } = await node.resume(caller, id, { tentative: true });
    await writer.append(seededBytes(9 * PART));
    await until(() => writer.session.reach === 9 * PART, { interval: 1 });
    await writer.release();
  }
  const { writer } = await node.resume(caller, id);
  await writer.declareSize(PART);
  const another = (size: number) => node.create(caller, requestFor(NOTHING, { key: "another", size }));
  await expect(another(PART + 1)).rejects.toMatchObject({ code: "daily_limit_reached" });
  await writer.append(seededBytes(PART));
  await world.expectStored(await writer.finish(), seededBytes(PART));
  await another(9 * PART);
});

test("segments that were never confirmed do not pile up", async () => {
  const world = createWorld({ tailWait: 1 });
  const node = world.node();
  const { id } = await (await sendUpTo(node, seededBytes(PART), 10)).release();
  const kept = [...world.objects.objects.keys()];
  const { writer } = await node.resume(ann, id, { tentative: true });
  await writer.append(seededBytes(50));
  await until(() => world.objects.objects.size === 2, { interval: 1 });
  await writer.release();
  await world.expectOnly(...kept);
});

test("an owner whom the start hook refuses gets no more partials by asking for them at once", async () => {
  const node = createWorld().node({ beforeStart: () => ({ refuse: "No." }) });
  const codes = await outcomes(100, (at) =>
    node.create(ann, requestFor(NOTHING, { key: `${at}`, partial: true })),
  );
  expect([countOf(codes, "ok"), countOf(codes, "refused")]).toEqual([64, 36]);
});

test.each([
  ["busy", { maxUploads: 2 }, {}],
  ["too_many_active", {}, { maxActive: 2 }],
])("concatenations beyond a limit get %s, and can be repeated later", async (code, policy, grant) => {
  const world = createWorld();
  const file = seededBytes(10);
  const partials = [];
  for (const key of "abcde")
    partials.push(await sendAll(world.node(), file, requestFor(file, { key, partial: true })));
  const stall = latch();
  const put = (object, bytes) => stall.opened.then(() => world.objects.put(object, bytes));
  const node = world.node({ policy, objects: spoiled(world.objects, { put }) });
  const join = (at: number) =>
    node.concatenate({ ...ann, grant }, { key: `${at}`, name: "a" }, [partials[at].id]);
  const admitted = [join(0), join(1)];
  await until(() => world.sessions.records.size === 7, { interval: 1 });
  expect(await outcomes(3, (at) => join(at + 2))).toEqual([code, code, code]);
  stall.open();
  await Promise.all(admitted);
  expect(world.objects.objects.get((await join(2)).key).data).toEqual(file);
});
