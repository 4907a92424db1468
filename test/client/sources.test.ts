import { expect, onTestFinished, test, vi } from "vitest";
import { reactive } from "vue";
import { accepts, type UploadTask } from "../../src/client/index.ts";
import { MiB, seededBytes } from "../support/bytes.ts";
import { tokenFor } from "../support/gateway.ts";
import { until } from "../support/until.ts";
import { inMemory, rig } from "./rig.ts";

test("uploads any source with a size and a way to read a range", async () => {
  const { client, expectStored } = await rig();
  const bytes = seededBytes(3 * MiB);
  const read = async (start, end) => bytes.subarray(start, end);
  await expectStored(await client().upload({ name: "a", size: bytes.length, read }).done, bytes);
  const short = client().upload({ name: "b", size: bytes.length + 1, read });
  await expect(short.done).rejects.toMatchObject({ code: "file_unreadable" });
});

test("reads a Blob that has no arrayBuffer, as in React Native", async () => {
  const { client, expectStored } = await rig();
  const bytes = seededBytes(2 * MiB);
  class FileReader {
    readAsArrayBuffer({ start, end }) {
      Object.assign(this, { result: Uint8Array.from(bytes.subarray(start, end)).buffer });
      setTimeout(() => this.onload());
    }
  }
  vi.stubGlobal("FileReader", FileReader).stubGlobal("MessageChannel", undefined);
  onTestFinished(() => void vi.unstubAllGlobals());
  const blob = { size: bytes.length, slice: (start, end) => ({ start, end }) };
  await expectStored(await client().upload(blob).done, bytes);
});

test("a client, its uploads and its watches work behind Vue's proxies", async () => {
  const { client } = await rig();
  const state = reactive({ client: client(), tasks: [] as UploadTask[] });
  state.tasks.push(state.client.upload(new File(["text"], "a.txt")));
  const [task] = state.tasks;
  task.on("state", () => {}).pause();
  task.resume();
  const { id } = await task.done;
  const watch = reactive(state.client.watch({ id }));
  expect([task.id, task.name, (await watch.ready)[0].state]).toEqual([id, "a.txt", "completed"]);
  watch.close();
});

test("a file that one user queued is not sent with the next user's token", async () => {
  const { client, gateway } = await rig();
  const completed = [];
  gateway.on("completed", ({ owner }) => void completed.push(owner));
  const tokens = [await tokenFor("ada", { ttl: 1000 })];
  const { exp } = JSON.parse(atob(tokens[0].split(".")[1]));
  await until(() => Date.now() > exp * 1000);
  const shared = client({ token: () => tokens.shift() ?? tokenFor("bob") });
  await expect(shared.upload(new File(["ada's"], "a")).done).rejects.toMatchObject({ code: "forbidden" });
  await shared.upload(new File(["bob's"], "b")).done;
  await until(() => completed.length > 0);
  expect(completed).toEqual(["bob"]);
});

test("cancelling by a bookmark tells of an upload that had completed", async () => {
  const { client } = await rig();
  const memory = { ...inMemory(), delete: async () => {} };
  const { id } = await client().upload(new File(["text"], "a.txt"), { memory, meta: { a: 1 } }).done;
  const [bookmark] = await memory.list();
  expect(await client().cancel(bookmark)).toMatchObject({ id, state: "completed" });
  expect(await client().cancel({ ...bookmark, key: "0".repeat(32) })).toBeUndefined();
});

test("accept judges a file that has no type by its extension", () => {
  const judge = (accept, name) => accepts(accept, { name, type: "" });
  expect([
    judge("image/*", "IMG.HEIC"),
    judge("image/heic", "a.heic"),
    judge("video/*", "a.mkv"),
  ]).not.toContain(false);
  expect([judge("image/*", "a.mkv"), judge("image/*", "a.heic.exe"), judge(".pdf", "a")]).not.toContain(true);
});
