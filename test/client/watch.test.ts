import { expect, test } from "vitest";
import type { Upload, Watch } from "../../src/client/index.ts";
import { MiB, seededBytes } from "../support/bytes.ts";
import { sharedStores, tokenFor } from "../support/gateway.ts";
import { until } from "../support/until.ts";
import { atProgress, rig } from "./rig.ts";

const file = new Blob([seededBytes(2 * MiB)]);

function updatesOf(watch: Watch) {
  const updates: Upload[] = [];
  watch.on("update", (upload) => updates.push(upload));
  return updates;
}

test("watchers on another node learn the result once, whether they began before, during or after", async () => {
  const { options } = await sharedStores();
  const [a, b] = [await rig(options), await rig(options)];
  const before = b.client().watch();
  const heard = [updatesOf(before)];
  expect(await before.ready).toEqual([]);

  const task = a.client().upload(file);
  await atProgress(task, 1, () => task.pause());
  const during = b.client().watch({ id: task.id });
  heard.push(updatesOf(during));
  expect(await during.ready).toMatchObject([{ id: task.id, state: "uploading" }]);
  task.resume();
  const { id } = await task.done;
  heard.push(updatesOf(b.client().watch({ id })));

  await until(() => heard.every((updates) => updates.at(-1)?.state === "completed"));
  for (const updates of heard) {
    const times = updates.map(({ updatedAt }) => updatedAt);
    expect(times).toEqual([...new Set(times)].sort());
  }
});

test("a watch catches up on what ended while it had no connection", async () => {
  const { client, proxy, gateway } = await rig();
  const watch = client().watch();
  const updates = updatesOf(watch);
  await watch.ready;
  proxy.refusing = true;
  proxy.cut();
  const { id } = await client({ url: gateway.url }).upload(file).done;
  proxy.refusing = false;
  await until(() => updates.length > 0);
  expect(updates).toMatchObject([{ id, state: "completed" }]);
});

test("watches on one connection hear only their own, and outlive each other", async () => {
  const { client } = await rig();
  const admin = client({ token: await tokenFor("root", { admin: true }) });
  const watches = [admin.watch(), admin.watch({ owner: "ada" }), admin.watch({ owner: "ada" })];
  const [own, closed, open] = watches.map(updatesOf);
  await Promise.all(watches.map(({ ready }) => ready));
  watches[1].close();
  await client().upload(file).done;
  await until(() => open.at(-1)?.state === "completed");
  expect([own, closed]).toEqual([[], []]);
});

test("another owner's upload cannot be watched", async () => {
  const { client } = await rig();
  const { id } = await client().upload(file).done;
  const watch = client({ token: await tokenFor("bob") }).watch({ id });
  const error = new Promise((resolve) => watch.on("error", resolve));
  await expect(watch.ready).rejects.toMatchObject({ code: "not_found" });
  expect(await error).toMatchObject({ code: "not_found" });
});
