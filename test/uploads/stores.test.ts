import { expect, test, vi } from "vitest";
import { DAY, HOUR } from "../../src/base/durations.ts";
import { silentLog } from "../../src/base/log.ts";
import { PartwayError } from "../../src/protocol/errors.ts";
import { ObjectStores } from "../../src/uploads/index.ts";
import { toUpload } from "../../src/uploads/session/session.ts";
import { seededBytes } from "../support/bytes.ts";
import { stopDate } from "../support/clock.ts";
import { MemoryStore } from "../support/memory-stores.ts";
import { until } from "../support/until.ts";
import { ann, createWorld, never, openWriter, PART, requestFor, sendAll, spoiled } from "./world.ts";

const file = seededBytes(2.5 * PART);
const inEurope = { ...ann, grant: { store: "eu" } };

function twoStores(policy = {}) {
  const world = createWorld(policy);
  const eu = new MemoryStore();
  const both = ({ defaultStore = undefined, named = eu, ...options } = {}) => {
    const stores = new ObjectStores(silentLog, defaultStore).add(undefined, { objects: world.objects });
    return world.node({ objects: stores.add("eu", { objects: named }), ...options });
  };
  return { ...world, eu, both };
}

async function sendUpTo(node, caller, end = file.length, request = requestFor(file)) {
  const writer = await openWriter(node, request, caller);
  await writer.append(file.subarray(writer.position.received, end));
  return writer;
}

const contentsOf = (store: MemoryStore) => [...store.objects.values()].map(({ data }) => data);

test("an upload stays in its store on any node, whatever later tokens and defaults say", async () => {
  const { both, eu, objects } = twoStores();
  await (await sendUpTo(both({ defaultStore: "eu" }), ann, 150)).release();
  expect([eu.objects.size, eu.multiparts.size]).toEqual([1, 1]);
  const session = await (await sendUpTo(both(), ann)).finish();
  expect([toUpload(session).store, session.format]).toEqual(["eu", 3]);
  await until(() => eu.objects.size === 1);
  expect([contentsOf(eu), contentsOf(objects)]).toEqual([[Buffer.from(file)], []]);
  await both().remove(ann, session.id);
  expect(eu.objects.size).toBe(0);
});

test("an upload to the unnamed store names no store, and has the newest format", async () => {
  const session = await sendAll(twoStores().both(), file);
  expect(JSON.parse(JSON.stringify(session))).not.toHaveProperty("store");
  expect(session.format).toBe(3);
});

test.each([
  ["a grant", { grant: { store: "mars" } }, undefined],
  ["a start hook", {}, () => ({ store: "mars" })],
])("an unknown name from %s is refused before anything is created", async (_from, caller, beforeStart) => {
  const { both, sessions } = twoStores();
  const opening = both({ beforeStart }).open({ ...ann, ...caller }, requestFor(file));
  await expect(opening).rejects.toMatchObject({ code: "invalid_request", message: /"mars"/ });
  expect(sessions.records.size).toBe(0);
});

test.each([PART / 2, 2.5 * PART])(
  "a start hook's attributes override the grant's on %d bytes",
  async (size) => {
    const { both, eu } = twoStores();
    const grant = { object: { cacheControl: "no-store", tags: { a: "1" } } };
    const node = both({ beforeStart: () => ({ store: "eu", object: { tags: { b: "2" } } }) });
    const request = requestFor(file, { size });
    const { key } = await (await sendUpTo(node, { ...ann, grant }, size, request)).finish();
    const { cacheControl, tags } = eu.objects.get(key);
    expect({ cacheControl, tags }).toEqual({ cacheControl: "no-store", tags: { b: "2" } });
  },
);

test.each([
  [ann, "eu"],
  [inEurope, undefined],
])("partials are joined into another store than their own", async (sender, store) => {
  const { both, eu, objects } = twoStores();
  // A grant's store bounds the partials that it reaches, so it is a start hook that moves the file.
  const node = both({ beforeStart: () => ({ store }) });
  const partial = await (
    await sendUpTo(node, sender, file.length, requestFor(file, { partial: true }))
  ).finish();
  const joined = await node.concatenate(ann, { key: "all", name: "a" }, [partial.id]);
  expect(joined.format).toBe(3);
  await until(() => eu.objects.size + objects.objects.size === 1);
  expect(contentsOf(store ? eu : objects)).toEqual([Buffer.from(file)]);
});

test("uploads whose store has left the settings are kept and reported, and carry on once it is back", async () => {
  stopDate();
  const { both, node, sessions, eu } = twoStores();
  const { id } = await (await sendUpTo(both(), inEurope, 150)).release();
  const warn = vi.fn();
  const without = node({ log: { ...silentLog, warn } });
  await expect(without.open(inEurope, requestFor(file))).rejects.toMatchObject({ code: "unavailable" });
  for (const wait of [2 * DAY, HOUR, 30 * DAY]) {
    vi.setSystemTime(Date.now() + wait);
    await without.sweeper.sweep();
    expect(await sessions.due(Date.now(), 10)).toEqual([]);
  }
  expect(await sessions.get(id)).toMatchObject({ state: "uploading", offset: 150 });
  expect(warn.mock.calls).toEqual([[{ store: "eu" }, expect.stringContaining("PARTWAY_STORES")]]);
  expect(without.missingStoreUses).toBe(4);
  const { key } = await (await sendUpTo(both(), ann)).finish();
  expect(eu.objects.get(key).data).toEqual(Buffer.from(file));
});

test("a store that is down gives up its memory to the others, and is used again once it answers", async () => {
  const { both, eu, expectStored } = twoStores({ memoryBudget: 4 * PART, sweepInterval: 2 });
  let down = true;
  const stat = (key) => (down ? Promise.reject(new PartwayError("unavailable", "Down.")) : eu.stat(key));
  const putPart = (...args) => (down ? never() : eu.putPart(...args));
  const uploads = both({ named: spoiled(eu, { stat, putPart }) });
  const stuck = await sendUpTo(uploads, inEurope, 2 * PART);
  uploads.sweeper.start();
  expect(await stuck.closed).toMatchObject({ code: "unavailable" });
  const another = requestFor(file, { key: "another" });
  await expect(uploads.open(inEurope, another)).rejects.toMatchObject({ code: "unavailable" });
  await expectStored(
    await sendAll(uploads, file.subarray(0, PART), requestFor(file, { key: "3", size: PART })),
    file.subarray(0, PART),
  );

  down = false;
  await until(() => uploads.create(inEurope, another).catch(() => false), { interval: 100 });
});

test.each([
  [2, true],
  [3, false],
])("after %d failed probes in a row, a store counts as answering: %s", async (failures, answers) => {
  const check = async () => {
    if (failures-- > 0) throw new Error("Slow down.");
  };
  // Ordinary requests wait in a queue that never moves, and the probe must not join it.
  const objects = spoiled(new MemoryStore(), { stat: never });
  const stores = new ObjectStores(silentLog).add(undefined, { objects }).add("eu", { objects, check });
  expect(stores.names()).toEqual([undefined, "eu"]);
  expect(await stores.answers({ store: "eu" })).toBe(answers);
});
