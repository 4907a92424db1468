import { crc32 } from "node:zlib";
import { describe, expect, test } from "vitest";
import { objectOf } from "../../src/uploads/session/label.ts";
import { seededBytes } from "../support/bytes.ts";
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

/** Drops the record as its retention would, and waits so that the next upload has another creation time. */
async function dropRecord(world, { id, createdAt }) {
  await until(() => world.sessions.records.get(id).session.owed.every((task) => task === "retidy"));
  world.sessions.records.delete(id);
  await until(() => Date.now() > createdAt, { interval: 1 });
}

/** Every file that ends in its own CRC-32 has the same CRC-32. */
function withFixedCrc32(start, size) {
  const file = Buffer.from(start.padEnd(size));
  file.writeUInt32LE(crc32(file.subarray(0, -4)), size - 4);
  return file;
}

describe.each([
  ["in one request", PART / 2],
  ["in parts", 2.5 * PART],
])("a request key whose file was stored %s, used again after its record has gone", (_how, size) => {
  const file = seededBytes(size, 1);

  test.each([
    ["of the same size", seededBytes(size, 2)],
    ["that is small", seededBytes(7, 2)],
    ["that is large", seededBytes(4 * PART, 2)],
  ])("cannot replace the object with a file %s", async (_which, other) => {
    const world = createWorld();
    const first = await sendAll(world.node(), file);
    await dropRecord(world, first);
    const node = world.node();
    await expect(sendAll(node, other)).rejects.toMatchObject({ code: "key_reused" });
    // Not even deleting the failed upload reaches the earlier object.
    await node.remove(ann, first.id);
    await world.expectStored(first, file);
  });

  test("succeeds for the same file without writing it, and only the backend can then delete it", async () => {
    const world = createWorld();
    const first = await sendAll(world.node(), file);
    const object = world.objects.objects.get(first.key);
    await dropRecord(world, first);
    const node = world.node();
    const second = await sendAll(node, file);
    await world.expectStored(second, file);
    expect(world.objects.objects.get(first.key)).toBe(object);
    await expect(node.remove(ann, second.id)).rejects.toMatchObject({ code: "forbidden" });
    await node.remove({ owner: "backend", admin: true }, second.id);
    await world.expectOnly();
  });

  test("is deleted even if a late write of the second upload has replaced the inherited object", async () => {
    const world = createWorld();
    await dropRecord(world, await sendAll(world.node(), file));
    const node = world.node();
    const second = await sendAll(node, file);
    const { label } = objectOf({ ...second, generation: undefined }, second.seal.stamp);
    Object.assign(world.objects.objects.get(second.key), { label });
    await node.remove({ owner: "backend", admin: true }, second.id);
    await world.expectOnly();
  });

  test("does not pass a forbidden type off as another by forging its CRC-32", async () => {
    const world = createWorld();
    const html = withFixedCrc32("<html><script>", size);
    const gif = withFixedCrc32("GIF89a", size);
    const first = await sendAll(world.node(), html);
    await dropRecord(world, first);
    const writer = await openWriter(world.node(), requestFor(gif), {
      ...ann,
      grant: { types: ["image/gif"] },
    });
    await writer.append(gif);
    await expect(writer.finish(crc32(html))).rejects.toMatchObject({ code: "type_not_allowed" });
    await world.expectStored(first, html);
  });

  test("fails if the backend erases the file while it is being compared", async () => {
    const world = createWorld();
    const backend = world.node();
    const first = await sendAll(backend, file);
    await dropRecord(world, first);
    async function read(key, range) {
      const body = await world.objects.read(key, range);
      await backend.erasures.eraser.run(
        { requestedAt: first.createdAt },
        { file: await backend.files.find({ key }) },
      );
      return body;
    }
    const node = world.node({ objects: spoiled(world.objects, { read }) });
    await expect(sendAll(node, file)).rejects.toMatchObject({ code: "refused" });
  });

  test("while another upload's file keeps the key that a start hook gives to both", async () => {
    const world = createWorld();
    const node = world.node({ beforeStart: () => ({ key: "avatar" }) });
    const first = await sendAll(node, file);
    const other = seededBytes(size, 2);
    const second = sendAll(node, other, requestFor(other, { key: "another" }));
    await expect(second).rejects.toMatchObject({ code: "key_exists" });
    await world.expectStored(first, file);
  });

  test("while a start hook may let it replace another upload's object", async () => {
    const world = createWorld();
    const node = world.node({ beforeStart: () => ({ key: "avatar", replace: true }) });
    await sendAll(node, file);
    const other = seededBytes(size, 2);
    await world.expectStored(await sendAll(node, other, requestFor(other, { key: "another" })), other);
  });
});

test("a slow tidy of an id's earlier upload leaves the new upload's segments and parts alone", async () => {
  const world = createWorld();
  const file = seededBytes(2.5 * PART);
  const listing = latch();
  const slow = (list) => (key) => listing.opened.then(() => list.call(world.objects, key));
  const { list, listMultiparts } = world.objects;
  const objects = spoiled(world.objects, { list: slow(list), listMultiparts: slow(listMultiparts) });
  const stale = world.node({ objects });
  const first = await (await sendUpTo(stale, file, 150)).release();
  await stale.cancel(ann, first.id);
  world.sessions.records.delete(first.id);
  await until(() => Date.now() > first.createdAt, { interval: 1 });

  await (await sendUpTo(world.node(), file, 170)).release();
  listing.open();
  await stale.close(5000);
  const writer = await sendUpTo(world.node(), file);
  await world.expectStored(await writer.finish(), file);
});
