import { openAsBlob } from "node:fs";
import { appendFile, truncate } from "node:fs/promises";
import parser from "socket.io-msgpack-parser";
import { expect, test } from "vitest";
import { createClient, openFile, type Progress } from "../../src/client/index.ts";
import { GiB, KiB, MiB, seededBytes, seededFile } from "../support/bytes.ts";
import { tokenFor } from "../support/gateway.ts";
import { until } from "../support/until.ts";
import { atProgress, inMemory, rig, statesOf } from "./rig.ts";
import { countedSource } from "./sources.ts";

const bytes = seededBytes(3 * MiB);

test("stores files of every awkward size exactly, with their name, type and meta", async () => {
  const { client, expectStored } = await rig();
  const sender = client();
  const meta = JSON.parse('{"__proto__":{"a":1},"note":"소야도"}');
  for (const size of [0, 1, 64 * KiB, 64 * KiB + 1, MiB + 1, 8 * MiB + 1]) {
    const content = seededBytes(size, size);
    const file = new File([content], "Menü 报告 😀.pdf", { type: "application/pdf" });
    const upload = await sender.upload(file, { meta }).done;
    expect(upload).toMatchObject({ state: "completed", name: file.name, type: file.type, size });
    expect(JSON.stringify(upload.meta)).toBe(JSON.stringify(meta));
    await expectStored(upload, content);
  }
});

test("reports states and progress up to the last byte, and reads in slabs", async () => {
  const { client } = await rig();
  const source = countedSource(seededBytes(20 * MiB));
  const task = client().upload(source);
  const states = statesOf(task);
  const reports: Progress[] = [];
  task.on("progress", (progress) => reports.push(progress));
  await task.done;

  expect(states).toEqual(["queued", "connecting", "uploading", "finishing", "completed"]);
  const received = reports.map((progress) => progress.received);
  expect(received).toEqual(received.toSorted((a, b) => a - b));
  expect(reports.some(({ rate, timeLeft }) => rate > 0 && Number(timeLeft) > 0)).toBe(true);
  expect(reports.at(-1)).toMatchObject({ received: source.size, stored: source.size, timeLeft: 0 });
  const lengths = source.reads.map(({ start, end }) => end - start);
  expect(Math.max(...lengths)).toBeLessThanOrEqual(8 * MiB);
  expect(lengths.reduce((sum, length) => sum + length)).toBe(source.size);
});

test.each([
  ["long-polling", {}, { transports: ["polling" as const] }],
  ["the msgpack parser", { socketParser: "msgpack" as const }, { parser }],
  ["a prefix and a namespace", { prefix: "/up", socketNamespace: "/files" }, { namespace: "files" }],
])("works with %s", async (_name, settings, options) => {
  const { client, expectStored } = await rig(settings);
  const sender = client(options);
  for (const content of [bytes.subarray(1, 20_000), seededBytes(12 * MiB)]) {
    await expectStored(await sender.upload(new Blob([content])).done, content);
  }
});

test("sends no more files at once than its limit, and a small one passes a large one", async () => {
  const { client, proxy } = await rig();
  proxy.throttle(8 * MiB);
  const sender = client({ concurrency: 2, connections: 1 });
  const order: number[] = [];
  const tasks = [3 * MiB, 400 * KiB, 100 * KiB].map((size) =>
    sender.upload(new Blob([bytes.subarray(0, size)])),
  );
  for (const [index, task] of tasks.entries()) task.done.then(() => order.push(index));
  await atProgress(tasks[1], 1);
  expect(tasks[2].state).toBe("queued");
  await Promise.all(tasks.map((task) => task.done));
  expect(order[0]).toBe(1);
  expect(proxy.connections).toBe(1);
});

test("a pause stores what was sent and frees its place; resume sends only the rest", async () => {
  const { client, proxy, read, expectStored } = await rig();
  const sender = client({ concurrency: 1, connections: 1 });
  const task = sender.upload(new Blob([bytes]));
  await atProgress(task, 100 * KiB, () => task.pause());
  await sender.upload(new Blob(["next"])).done;
  const { offset } = await read(task.id);
  expect([task.state, offset >= 100 * KiB, offset < bytes.length]).toEqual(["paused", true, true]);

  task.resume();
  await expectStored(await task.done, bytes);
  expect(task.resumedFrom).toBe(offset);
  expect(proxy.bytes.up).toBeLessThan(bytes.length * 1.05);
});

test("survives pause and resume on every progress event", async () => {
  const { client, expectStored } = await rig();
  const task = client().upload(new Blob([bytes]));
  let last = 0;
  task.on("progress", ({ received }) => {
    if (received <= Math.max(last, task.resumedFrom)) return;
    last = received;
    task.pause();
    task.resume();
  });
  await expectStored(await task.done, bytes);
});

test.each(["uploading", "paused"])("cancel while %s ends the upload at the gateway", async (state) => {
  const { client, read } = await rig();
  const task = client().upload(new Blob([bytes]));
  await atProgress(task, 1, () => (state === "paused" ? task.pause() : task.cancel()));
  await task.cancel();
  await expect(task.done).rejects.toMatchObject({ code: "cancelled" });
  expect([task.state, (await read(task.id)).state]).toEqual(["cancelled", "cancelled"]);
});

test("cancel before the start sends nothing", async () => {
  const { client, proxy } = await rig();
  const task = client().upload(new Blob([bytes]));
  await task.cancel();
  expect([task.state, proxy.connections]).toEqual(["cancelled", 0]);
});

test("a cancel that comes too late says completed", async () => {
  const { client, gateway, proxy, expectStored } = await rig();
  const task = client().upload(new Blob([bytes]));
  gateway.on("completed", () => proxy.stall());
  await new Promise((resolve) => gateway.on("completed", resolve));
  const cancelling = task.cancel();
  proxy.resume();
  await cancelling;
  expect(task.state).toBe("completed");
  await expectStored(await task.done, bytes);
});

test("a refused file fails with the reason, and the others go on", async () => {
  const { client } = await rig({ maxFileSize: MiB });
  const sender = client();
  const [large, wordy, huge, fine] = [
    sender.upload(new Blob([bytes])),
    sender.upload(new Blob(["a"]), { meta: { text: "a".repeat(9000) } }),
    sender.upload(new Blob(["a"]), { meta: { text: "a".repeat(4 * MiB) } }),
    sender.upload(new Blob(["fine"])),
  ];
  await expect(large.done).rejects.toMatchObject({
    code: "file_too_large",
    message: expect.stringContaining("1 MiB"),
  });
  await expect(wordy.done).rejects.toMatchObject({ code: "invalid_request" });
  await expect(huge.done).rejects.toThrow(/do not fit in one message/);
  expect([large.state, (await fine.done).state]).toEqual(["failed", "completed"]);
});

test("at maxActive, waits for its own uploads but not for another's", async () => {
  const { client, expectStored } = await rig();
  const token = await tokenFor("ada", { grant: { maxActive: 1 } });
  const sender = client({ token });
  const content = bytes.subarray(0, 300 * KiB);
  const uploads = await Promise.all([1, 2, 3].map(() => sender.upload(new Blob([content])).done));
  for (const upload of uploads) await expectStored(upload, content);

  const blocker = client({ token }).upload(new Blob([bytes]));
  await atProgress(blocker, 1, () => blocker.pause());
  for (const task of [1, 2].map(() => sender.upload(new Blob([bytes])))) {
    await expect(task.done).rejects.toMatchObject({ code: "too_many_active" });
  }
});

test.each([
  ["openFile", openFile],
  ["openAsBlob", openAsBlob],
])("a file from %s that changes on the way is not published", async (_name, open) => {
  const { client, read } = await rig();
  const { path } = await seededFile(4 * MiB);
  const task = client().upload(await open(path));
  await atProgress(task, 1, () => task.pause());
  await appendFile(path, "more");
  task.resume();
  await expect(task.done).rejects.toMatchObject({ code: "file_unreadable" });
  expect((await read(task.id)).state).toBe("cancelled");
});

test("never stores only the beginning of a file over 4 GiB", async () => {
  const { client, read } = await rig();
  const { path } = await seededFile(10);
  await truncate(path, 4 * GiB + 10);
  expect((await openFile(path)).size).toBe(4 * GiB + 10);

  // Node 20 makes this a Blob of 10 bytes, which is refused. A Node that gets the size right is served.
  const task = client().upload(await openAsBlob(path));
  await until(() => task.id ?? task.state === "failed");
  if (task.id) expect((await read(task.id)).size).toBe(4 * GiB + 10);
  else await expect(task.done).rejects.toThrow(/openFile/);
});

test("close rejects what is unfinished, and what comes later", async () => {
  const { client, proxy } = await rig();
  const sender = client({ concurrency: 1 });
  const tasks = [1, 2, 3].map(() => sender.upload(new Blob([bytes])));
  tasks[2].pause();
  await atProgress(tasks[0], 1, () => sender.close());
  for (const task of [...tasks, sender.upload(new Blob([]))]) {
    await expect(task.done).rejects.toMatchObject({ code: "client_closed" });
  }
  await until(() => proxy.open === 0);
});

test("names a wrong argument at once", () => {
  expect(() => createClient({ url: "localhost:8080" })).toThrow(/must start with http/);
  expect(() => createClient({ url: "http://127.0.0.1", concurrency: 0 })).toThrow(/concurrency/);
  expect(() => createClient({ url: "http://127.0.0.1" }).upload(bytes as never)).toThrow(/File or a Blob/);
});

test("a small file that waits for a hook does not hold back the next on its connection", async () => {
  const asked = [];
  const { client } = await rig({
    async beforeStart({ name }) {
      asked.push(name);
      await until(() => asked.length === 2);
    },
  });
  const sender = client({ connections: 1 });
  const files = ["a", "b"].map((name) => new File([seededBytes(200 * KiB)], name));
  await Promise.all(files.map((file) => sender.upload(file).done));
  expect(asked.sort()).toEqual(["a", "b"]);
});

test("a remembered upload starts again if the client's token now files it elsewhere", async () => {
  const { client, expectStored } = await rig();
  const [memory, file] = [inMemory(), new File([bytes], "a.bin")];
  const under = async (prefix: string) =>
    client({ memory, token: await tokenFor("ada", { grant: { prefix } }) });
  const first = await under("red");
  const task = first.upload(file, { scope: "form" });
  await atProgress(task, 1, () => first.close());
  await task.done.catch(() => {});
  const upload = await (await under("blue")).upload(file, { scope: "form" }).done;
  expect(upload.key).toMatch(/^blue\//);
  await expectStored(upload, bytes);
});
