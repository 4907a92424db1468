import { crc32 } from "node:zlib";
import { expect, test } from "vitest";
import { PartwayError } from "../../src/protocol/errors.ts";
import { seededBytes } from "../support/bytes.ts";
import { until } from "../support/until.ts";
import {
  ann,
  createWorld,
  latch,
  never,
  openWriter,
  PART,
  requestFor,
  sendAll,
  sendUpTo,
  spoiled,
} from "./world.ts";

const file = seededBytes(4.5 * PART, "file");
const other = seededBytes(file.length, "other");

test("the old holder parks its tail, so a takeover loses no byte", async () => {
  const world = createWorld();
  const old = await sendUpTo(world.node(), file, 150);
  const writer = await sendUpTo(world.node(), file, 0);
  expect(writer.position.received).toBe(150);
  expect(await old.closed).toMatchObject({ code: "taken_over" });
  await writer.append(file.subarray(150));
  await world.expectStored(await writer.finish(crc32(file)), file);
});

test("a writer that never heard of the takeover cannot change the object", async () => {
  const world = createWorld();
  const stale = await sendUpTo(world.node({ deaf: true }), file, 50);
  const session = await sendAll(world.node(), file);
  await stale.append(other.subarray(50));
  await expect(stale.finish()).rejects.toMatchObject({ code: "taken_over" });
  await world.expectStored(session, file);
});

test("a stale part that lands late is exposed, and the offset goes back to it", async () => {
  const world = createWorld();
  const stale = await sendUpTo(world.node({ deaf: true }), file, PART);
  await until(() => stale.position.stored === PART);
  const node = world.node();
  const writer = await sendUpTo(node, file);
  await until(() => writer.position.stored === 4 * PART);
  await stale.append(other.subarray(PART, 2 * PART));
  await stale.closed;

  await expect(writer.finish(crc32(file))).rejects.toMatchObject({ code: "rewound", offset: PART });
  expect(world.objects.objects.size).toBe(0);
  await world.expectStored(await sendAll(node, file), file);
});

test("the stored offset stops before a part that failed, though later ones succeeded", async () => {
  const world = createWorld({ retryTimeout: 0 });
  const objects = spoiled(world.objects, {
    async putPart(multipart, number, bytes) {
      if (number !== 2) return world.objects.putPart(multipart, number, bytes);
      await until(() => world.objects.multiparts.get(multipart.id)?.parts.has(3));
      throw new PartwayError("unavailable", "S3 is down");
    },
  });
  const writer = await sendUpTo(world.node({ objects }), file);
  expect(await writer.closed).toMatchObject({ code: "unavailable" });
  expect(await world.sessions.get(writer.session.id)).toMatchObject({ offset: PART });
  await world.expectStored(await sendAll(world.node(), file), file);
});

test.each(["lost", "damaged"])(
  "a segment that is %s sends the offset back to the last part",
  async (fate) => {
    const world = createWorld();
    const node = world.node();
    await (await sendUpTo(node, file, 150)).release();
    const [[key, segment]] = world.objects.objects;
    if (fate === "lost") world.objects.objects.delete(key);
    else segment.data[7] ^= 1;

    await expect(sendAll(node, file)).rejects.toMatchObject({ code: "rewound", offset: PART });
    await world.expectStored(await sendAll(node, file), file);
  },
);

test("an upload starts over if the store dropped its multipart upload", async () => {
  const world = createWorld();
  const node = world.node();
  await (await sendUpTo(node, file, 250)).release();
  world.objects.multiparts.clear();
  await expect(sendAll(node, file)).rejects.toMatchObject({ code: "rewound", offset: 0 });
  await world.expectStored(await sendAll(node, file), file);
});

test("a commit that the session store lost leaves no gap", async () => {
  const world = createWorld();
  const node = world.node();
  const writer = await sendUpTo(node, file, PART);
  await until(() => writer.position.stored === PART);
  const before = structuredClone(world.sessions.records.get(writer.session.id));
  await writer.append(file.subarray(PART, 2 * PART));
  await until(() => writer.position.stored === 2 * PART);
  world.sessions.records.set(writer.session.id, before as never);

  await writer.append(file.subarray(2 * PART, 3 * PART));
  expect(await writer.closed).toMatchObject({ retryable: true });
  await world.expectStored(await sendAll(node, file), file);
});

test("a commit whose reply is lost is applied once", async () => {
  const world = createWorld();
  const seen = new Set<string>();
  const sessions = spoiled(world.sessions, {
    async swap(swap) {
      const result = await world.sessions.swap(swap);
      const { revision } = swap.session;
      if (!swap.parts?.append.length || seen.has(revision)) return result;
      seen.add(revision);
      throw new PartwayError("unavailable", "no reply");
    },
  });
  await world.expectStored(await sendAll(world.node({ sessions }), file), file);
  expect(seen.size).toBe(5);
});

test("a whole object that is still in flight fixes the upload's content", async () => {
  const world = createWorld();
  const [mine, theirs] = [file.subarray(0, 50), other.subarray(0, 50)];
  const late = latch();
  const objects = spoiled(world.objects, {
    put: (object, bytes) => late.opened.then(() => world.objects.put(object, bytes)),
  });
  const first = sendAll(world.node({ objects, deaf: true }), mine);
  await until(() => [...world.sessions.records.values()][0]?.session.state === "finishing");

  await expect(sendAll(world.node(), theirs)).rejects.toMatchObject({ code: "checksum_mismatch" });
  late.open();
  await expect(first).rejects.toMatchObject({ code: "taken_over" });
  await world.expectStored((await world.node().open(ann, requestFor(mine))).session, mine);
});

test("a client that meets a stranded finish completes it", async () => {
  const world = createWorld();
  const objects = spoiled(world.objects, { completeMultipart: never });
  void sendAll(world.node({ objects, deaf: true }), file).catch(() => {});
  await until(() => [...world.sessions.records.values()][0]?.session.state === "finishing");
  const { session, writer } = await world.node().open(ann, requestFor(file));
  expect(writer).toBeUndefined();
  await world.expectStored(session, file);
});

test("a Complete whose reply is lost is settled by looking at the object", async () => {
  const world = createWorld();
  const objects = spoiled(world.objects, {
    async completeMultipart(multipart, parts) {
      await world.objects.completeMultipart(multipart, parts);
      throw new PartwayError("unavailable", "no reply");
    },
  });
  await world.expectStored(await sendAll(world.node({ objects }), file), file);
});

test("a tentative writer's bytes count only once they are confirmed", async () => {
  const world = createWorld();
  const node = world.node();
  const { id } = await (await sendUpTo(node, file, 30)).release();
  const write = async (bytes: Uint8Array) => {
    const { writer } = await node.resume(ann, id, { tentative: true });
    await writer?.append(bytes.subarray(30, 350));
    return writer;
  };
  expect(await (await write(other))?.release()).toMatchObject({ offset: 30 });
  const good = await write(file);
  good?.confirm();
  expect(await good?.release()).toMatchObject({ offset: 350 });
  await world.expectStored(await sendAll(node, file), file);
});

test("a drain parks what was received and refuses more", async () => {
  const world = createWorld();
  const node = world.node();
  const writer = await sendUpTo(node, file, 250);
  await node.drain(5000);
  expect(await writer.closed).toMatchObject({ code: "draining" });
  expect(writer.session).toMatchObject({ offset: 250, holder: null });
  await expect(openWriter(node, requestFor(file))).rejects.toMatchObject({ code: "draining" });
});
