import { once } from "node:events";
import { PassThrough, Readable } from "node:stream";
import { io } from "socket.io-client";
import { expect, test } from "vitest";
import { DEFAULT_POLICY } from "../../src/uploads/policy.ts";
import { KiB, MiB, seededBytes } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";
import { startGateway } from "../support/gateway.ts";
import { until } from "../support/until.ts";
import { connectWire } from "../support/wire.ts";
import { atProgress, rig, statesOf } from "./rig.ts";

const PART = 5 * MiB;
const bytes = seededBytes(2 * PART + 1000);

/** Gives `content` in pieces, all in one reused buffer, and counts what was taken. */
function inPieces(content: Buffer, size: number) {
  const source = {
    given: 0,
    stopped: false,
    async *[Symbol.asyncIterator]() {
      const buffer = Buffer.alloc(size);
      try {
        while (source.given < content.length) {
          const length = content.copy(buffer, 0, source.given);
          source.given += length;
          yield buffer.subarray(0, length);
        }
      } finally {
        source.stopped = true;
      }
    },
  };
  return source;
}

test.each([
  ["no bytes", 0, 1],
  ["single bytes", 20_000, 1],
  ["one huge piece", bytes.length, bytes.length],
  ["exactly one part", PART, 70_001],
  ["exactly two parts", 2 * PART, MiB],
])("stores a stream of %s", async (_, size, piece) => {
  const { client, proxy, expectStored } = await rig({ partSize: PART });
  const task = client().upload(inPieces(bytes.subarray(0, size), piece), { name: "a.bin" });
  const states = statesOf(task);
  expect(task.progress.size).toBeNull();
  const upload = await task.done;
  expect(upload).toMatchObject({ name: "a.bin", size, state: "completed" });
  expect(task.progress).toMatchObject({ size, stored: size });
  expect(states).toEqual(["queued", "connecting", "uploading", "finishing", "completed"]);
  expect(proxy.bytes.up).toBeLessThan(size * 1.01 + 10_000);
  await expectStored(upload, bytes.subarray(0, size));
});

test("takes a ReadableStream of blobs, buffers and views, once", async () => {
  const { client, token, expectStored } = await rig();
  const stream = new ReadableStream({
    start(controller) {
      const view = new DataView(new Uint8Array([0, 99, 0]).buffer, 1, 1);
      for (const piece of [new Blob(["a"]), new Uint8Array([98]).buffer, new Uint8Array(), view])
        controller.enqueue(piece);
      controller.close();
    },
  });
  const sender = client({ token: undefined });
  await expectStored(await sender.upload(stream, { token }).done, Buffer.from("abc"));
  await expect(sender.upload(stream, { token }).done).rejects.toMatchObject({ code: "file_unreadable" });
});

const nodeStream = () => Readable.from([Buffer.from("a"), Buffer.from("b")]);
const webStream = () => Readable.toWeb(nodeStream());

test("a stream that cannot give all its bytes is unreadable, and nothing is stored", async () => {
  const { client, gateway } = await rig();
  const completed = [];
  gateway.on("completed", (upload) => completed.push(upload));
  const readOnce = async (stream) => {
    const reader = stream.getReader();
    await reader.read();
    reader.releaseLock();
  };
  const sender = client();
  for (const [make, use] of [
    [nodeStream, (stream) => stream.toArray()],
    [nodeStream, (stream) => once(stream, "readable").then(() => stream.read(1))],
    [nodeStream, (stream) => stream.destroy()],
    [() => new PassThrough({ autoDestroy: false }).end(), (stream) => once(stream.resume(), "end")],
    [() => new PassThrough(), (stream) => stream.on("readable", () => {})],
    [webStream, readOnce],
    [webStream, (stream) => stream.getReader()],
    [webStream, (stream) => stream.cancel()],
    [webStream, (stream) => stream.pipeTo(new WritableStream())],
  ]) {
    const stream = make();
    await use(stream);
    await expect(sender.upload(stream).done).rejects.toMatchObject({ code: "file_unreadable" });
  }
  const { id } = await sender.upload(nodeStream()).done;
  await until(() => completed.length > 0);
  expect(completed).toMatchObject([{ id, size: 2 }]);
});

test("a second upload of a stream leaves the first one whole", async () => {
  const { client, expectStored } = await rig();
  const [sender, stream] = [client(), new PassThrough()];
  const first = sender.upload(stream);
  await expect(sender.upload(stream).done).rejects.toMatchObject({ code: "file_unreadable" });
  stream.end("abc");
  await expectStored(await first.done, Buffer.from("abc"));
});

test("carries on through cuts, and after a lost reply to its finish", async () => {
  const { client, proxy, gateway, expectStored } = await rig();
  gateway.on("completed", () => proxy.cut());
  const content = bytes.subarray(0, 3 * MiB);
  const task = client().upload(inPieces(content, 100_000));
  for (const count of [1.5 * MiB, MiB]) await proxy.afterBytes(count, () => proxy.cut());
  await expectStored(await task.done, content);
  expect(proxy.connections).toBeGreaterThan(2);
});

test("fails, and publishes nothing, if the gateway loses what it had stored", async () => {
  const [before, after] = [await rig({ partSize: PART }), await rig()];
  const source = new PassThrough();
  source.write(bytes);
  const task = before.client().upload(source);
  await until(() => task.progress.stored >= PART);
  before.proxy.target = after.gateway.url;
  before.proxy.cut();
  source.end();
  await expect(task.done).rejects.toMatchObject({ code: "rewound", retryable: false });
  expect(await after.read(task.id)).toMatchObject({ state: "cancelled" });
});

test("a pause holds the source back, and a resume loses nothing", async () => {
  const { client, read, expectStored } = await rig();
  const source = inPieces(bytes, 64 * KiB);
  const task = client().upload(source);
  await atProgress(task, 1, () => task.pause());
  await until(async () => (await read(task.id)).offset > 0);
  expect(source.given - (await read(task.id)).offset).toBeLessThanOrEqual(MiB + 64 * KiB);
  task.resume();
  await expectStored(await task.done, bytes);
});

test("outlasts a silence in which the gateway closes the upload", async () => {
  const usual = { ...DEFAULT_POLICY };
  Object.assign(DEFAULT_POLICY, { tailWait: 10, idleTimeout: 300 });
  const { client, gateway, token, expectStored } = await rig().finally(() =>
    Object.assign(DEFAULT_POLICY, usual),
  );
  const socket = io(gateway.url, { auth: { token }, forceNew: true });
  defer(() => socket.close());
  const closed = new Promise((resolve) => socket.once("partway:closed", resolve));
  const source = new PassThrough();
  const task = client({ socket }).upload(source);
  const states = statesOf(task);
  source.write("before ");
  expect(await closed).toMatchObject({ error: { code: "not_open" } });
  await new Promise(setImmediate);
  source.end("after");
  await expectStored(await task.done, Buffer.from("before after"));
  expect(states).not.toContain("waiting");
});

test.each([
  ["throws", (source: PassThrough) => source.destroy(new Error("unplugged")), "unplugged"],
  ["is destroyed", (source: PassThrough) => source.destroy(), "Premature close"],
  ["gives text", (source: PassThrough) => source.end("text"), "string in place of bytes"],
])("a stream that %s never completes", async (_, harm, cause) => {
  const { client, read } = await rig();
  const source = new PassThrough({ objectMode: true });
  source.write(bytes.subarray(0, 1000));
  const task = client().upload(source);
  await atProgress(task, 1000, () => harm(source));
  await expect(task.done).rejects.toMatchObject({
    code: "file_unreadable",
    message: expect.stringContaining(cause),
  });
  expect(await read(task.id)).toMatchObject({ state: "cancelled" });
});

test("a cancel stops a silent source, whose end then completes nothing", async () => {
  const { client, read } = await rig();
  let reason: unknown;
  const web = new ReadableStream({
    start: (controller) => controller.enqueue(new Uint8Array(5)),
    cancel(why) {
      reason = why;
    },
  });
  const node = new Readable({ read() {} });
  node.push("bytes");
  for (const source of [web, node]) {
    const task = client().upload(source);
    await atProgress(task, 5);
    await task.cancel();
    expect(await read(task.id)).toMatchObject({ state: "cancelled" });
  }
  expect([reason, node.destroyed]).toMatchObject([{ code: "cancelled" }, true]);
});

test("a stream may reach the largest size, and is stopped one byte past it", async () => {
  const { client, read } = await rig({ maxFileSize: MiB });
  expect(await client().upload(inPieces(bytes.subarray(0, MiB), 1000)).done).toMatchObject({ size: MiB });
  for (const size of [MiB + 1, bytes.length]) {
    const source = inPieces(bytes.subarray(0, size), 1000);
    const task = client().upload(source);
    await expect(task.done).rejects.toMatchObject({ code: "file_too_large" });
    expect(await read(task.id)).toMatchObject({ state: "cancelled" });
    await until(() => source.stopped);
  }
});

test("the gateway takes a null size only from a stream, and finishes only at the size given", async () => {
  const wire = await connectWire((await startGateway()).url);
  const open = { key: "0123456789abcdef", name: "a", size: null };
  const refusal = (code: string) => ({ error: { code, message: expect.stringContaining("size") } });
  expect(await wire.ask("open", { ...open, version: 1 })).toMatchObject(refusal("invalid_request"));
  const { id } = (await wire.ask("open", { ...open, version: 1.2 })).upload;
  const finish = { id, crc32: "00000000" };
  expect(await wire.ask("finish", finish)).toMatchObject(refusal("invalid_request"));
  expect(await wire.ask("finish", { ...finish, size: 1 })).toMatchObject(refusal("size_mismatch"));
  expect(await wire.ask("finish", { ...finish, size: 0 })).toMatchObject({ upload: { state: "completed" } });
});
