import { expect, test } from "vitest";
import { writeTombstone } from "../../src/uploads/notes/tombstones.ts";
import { seededBytes } from "../support/bytes.ts";
import { until } from "../support/until.ts";
import { ann, createWorld, latch, PART, requestFor, sendAll, sendUpTo, spoiled } from "./world.ts";

const file = seededBytes(PART / 2);
const pass = async () => undefined;

test.each([
  ["its owner's deletion", (node, session) => node.remove(ann, session.id)],
  ["an erasure", (node, session) => node.removeWithRecord(session)],
])("%s takes a file whose record has gone back to before its finish", async (_name, remove) => {
  const world = createWorld();
  const node = world.node();
  const created = await node.create(ann, requestFor(file));
  const snapshot = structuredClone(world.sessions.records.get(created.id));
  await world.expectStored(await sendAll(node, file), file);
  world.sessions.records.set(created.id, snapshot);
  await remove(node, created);
  expect(world.objects.objects.has(created.key)).toBe(false);
});

test("an erasure ends an upload whose file is at its key, and whose record has gone back", async () => {
  const world = createWorld();
  const node = world.node();
  const paused = await (await sendUpTo(node, file, 10)).release();
  const snapshot = structuredClone(world.sessions.records.get(paused.id));
  await world.expectStored(await sendAll(node, file), file);
  world.sessions.records.set(paused.id, snapshot);
  await node.removeWithRecord(paused);
  await world.expectOnly();
});

test("a deletion takes its file even if the session store loses it while other tasks are running", async () => {
  const world = createWorld();
  const announced = latch();
  const node = world.node({ announce: () => announced.opened });
  const { id, key } = await sendAll(node, file);
  const snapshot = structuredClone(world.sessions.records.get(id));
  const removing = node.remove(ann, id);
  await until(() => world.sessions.records.get(id).session.deleted, { interval: 1 });
  world.sessions.records.set(id, snapshot);
  announced.open();
  await removing;
  expect(world.objects.objects.has(key)).toBe(false);
});

test("a cancel comes too late for a checked file that is on its way over another", async () => {
  const world = createWorld();
  const beforeStart = () => ({ key: "shared/report", replace: true });
  await sendAll(
    world.node({ beforeStart }),
    Buffer.from("old"),
    requestFor(Buffer.from("old"), { key: "old" }),
  );
  const [sent, arrives] = [latch(), latch()];
  const put = world.objects.put.bind(world.objects);
  world.objects.put = async (object, bytes) => {
    if (object.key === "shared/report") await Promise.all([sent.open(), arrives.opened]);
    return put(object, bytes);
  };
  const options = { beforeStart, checks: { hook: pass }, policy: { lease: 400 } };
  const writer = await sendUpTo(world.node(options), file);
  const finishing = writer.finish();
  await sent.opened;
  const cancelling = world.node(options).cancel(ann, writer.session.id);
  setImmediate(arrives.open);
  await world.expectStored(await cancelling, file);
  await finishing;
});

test("a file that was erased during its checks is not published, though its record knows nothing of it", async () => {
  const world = createWorld();
  const hook = () => writeTombstone(world.objects, writer.session).then(pass);
  const writer = await sendUpTo(world.node({ checks: { hook } }), file);
  await expect(writer.finish()).rejects.toMatchObject({ code: "cancelled" });
  await until(() => world.announced.length > 0, { interval: 1 });
  await world.expectOnly();
});

test("the tidy of a cancel that the session store has lost leaves the file that completed since", async () => {
  const world = createWorld();
  const verdict = latch();
  const hook = () => verdict.opened.then(pass);
  const writer = await sendUpTo(world.node({ checks: { hook }, deaf: true }), file);
  const { id } = writer.session;
  const sent = writer.finish();
  await until(
    () => world.sessions.records.get(id).session.writtenAt && world.sessions.records.get(id).session.holder,
  );
  const snapshot = structuredClone(world.sessions.records.get(id));

  const tidying = latch();
  const list = (prefix) => tidying.opened.then(() => world.objects.list(prefix));
  const cancelled = world.node({ objects: spoiled(world.objects, { list }) }).cancel(ann, id);
  await until(() => world.sessions.records.get(id).session.state === "cancelled");
  world.sessions.records.set(id, snapshot);
  verdict.open();
  const completed = await sent;
  tidying.open();
  await expect(cancelled).rejects.toMatchObject({ code: "taken_over" });
  await world.expectStored(completed, file);
});
