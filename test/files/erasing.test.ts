import { writeFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { tokenCommand } from "../../src/cli/token.ts";
import { DiskStore } from "../../src/storage/disk/store.ts";
import { JWT_SECRET, tokenFor } from "../support/gateway.ts";
import { bytesOf } from "../support/memory-stores.ts";
import { tempDir } from "../support/temp.ts";
import { until } from "../support/until.ts";
import { connectWire } from "../support/wire.ts";
import { oldLabel, refusalOf, startLibrary, startSharedLibrary } from "./library.ts";

const keyTemplate = "{owner}/{id}/{name}";
const deletedKeys = (app) => [...new Set(app.deletions().map(({ data }) => data.key))].sort();

test("erasing by key announces the Upload while there is a record, and the object's facts after", async () => {
  const app = await startSharedLibrary();
  const heard = [];
  app.gateway.on("deleted", (file) => heard.push(file.key));
  const [recent, old] = [await app.send("recent"), await app.send("old", { type: "text/csv" })];
  await app.forget(old);
  for (const { key } of [recent, old]) {
    expect((await app.erase(key)).status).toBe(204);
    expect(await app.bucket.keys()).not.toContain(key);
    expect((await app.erase(key)).status).toBe(404);
  }
  expect((await app.admin("GET", `/v1/uploads/${recent.id}`)).status).toBe(404);
  await until(() => app.deletions().length === 2 && heard.length === 2);
  const dataOf = ({ id }) => app.deletions().find(({ data }) => data.id === id).data;
  expect(dataOf(recent)).toMatchObject({ key: recent.key, owner: "alice" });
  expect(dataOf(old)).toEqual({ id: old.id, key: old.key, size: 3, type: "text/csv" });
});

test("only the backend erases or confirms, and never by an empty or unclear request", async () => {
  const app = await startLibrary();
  const { id, key } = await app.send("kept");
  const headers = { authorization: `Bearer ${await tokenFor("alice")}` };
  for (const path of [`files/${key}`, "files?folder=uploads", "uploads?owner=alice"]) {
    expect(await refusalOf(await fetch(`${app.url}/v1/${path}`, { method: "DELETE", headers }))).toBe(
      "403 forbidden",
    );
  }
  expect((await fetch(`${app.url}/v1/uploads/${id}/confirm`, { method: "POST", headers })).status).toBe(403);
  const folders = ["", "/", "//", ".", "a/..", "/uploads", ".partway", "a&folder=uploads", "uploads&dryRun"];
  const owners = ["", "%00", "alice&state=failed"];
  const paths = [
    "files",
    "files/",
    "uploads",
    ...folders.map((each) => `files?folder=${each}`),
    ...owners.map((each) => `uploads?owner=${each}`),
  ];
  for (const path of paths)
    expect(await refusalOf(await app.admin("DELETE", `/v1/${path}`)), path).toBe("400 invalid_request");
  expect(await (await app.get(key)).text()).toBe("kept");
});

test("a folder of several pages is erased in embedded mode, and its neighbours stay", async () => {
  const dataDir = await tempDir();
  const store = await DiskStore.open(dataDir);
  const ours = ["red/a/first", "red/z/last"];
  const foreign = Array.from({ length: 260 }, (_, index) => `red/foreign-${index}`);
  for (const key of [...ours, "reddish/a"])
    await store.put({ key, type: "a/b", label: oldLabel(key) }, bytesOf("x"));
  await Promise.all(foreign.map((key) => writeFile(store.pathOf(key), "x")));
  const app = await startLibrary({ dataDir, keyTemplate });
  ours.push((await app.send("on record", { owner: "red" })).key);
  expect((await app.admin("DELETE", "/v1/files?folder=red")).status).toBe(202);
  await expect.poll(() => deletedKeys(app), { timeout: 30_000 }).toEqual(ours.sort());
  expect(await store.list("red/")).toEqual(foreign.sort());
  expect(await store.list("reddish/")).toEqual(["reddish/a"]);
});

test("another node carries on an erasure, announces what was already deleted, and spares later files", async () => {
  const app = await startSharedLibrary({ keyTemplate, runJobs: false });
  const old = ["red/1", "red/2"];
  for (const key of old) await app.plant(key, "x", oldLabel(key));
  await app.plant(`red/.thumbnail-${"0".repeat(32)}.webp`, "of a replaced file");
  const deleting = app.s3.holdReply(
    ({ operation, key }) => operation === "DeleteObject" && old.includes(key),
  );
  const { id } = await app.client.deleteFolder("red/");
  const later = await app.send("later", { owner: "red" });

  const first = await app.addNode({ runJobs: true });
  await until(() => deleting.caught.filter(({ status }) => status).length === 2);
  await first.gateway.close();
  deleting.release();
  expect(app.deletions()).toEqual([]);

  await app.addNode({ runJobs: true });
  await expect.poll(() => deletedKeys(app), { timeout: 30_000 }).toEqual(old);
  await expect.poll(() => app.client.getErasure(id)).toMatchObject({ state: "completed", deleted: 2 });
  expect(await app.keys()).toEqual([later.key]);
});

test("a file that cannot be deleted holds up no other, and is announced only once it has gone", async () => {
  const app = await startSharedLibrary();
  for (const key of ["red/free", "red/locked"]) await app.plant(key, "x", oldLabel(key));
  const lock = app.s3.fail(({ operation, key }) => operation === "DeleteObject" && key === "red/locked", {
    status: 403,
  });
  const { id } = await app.client.deleteFolder("red");
  await until(() => lock.caught.length > 1 && app.deletions()[0]);
  expect(deletedKeys(app)).toEqual(["red/free"]);
  lock.release();
  await expect.poll(() => deletedKeys(app), { timeout: 30_000 }).toEqual(["red/free", "red/locked"]);
  await expect.poll(() => app.client.getErasure(id)).toMatchObject({ state: "completed", deleted: 2 });
  expect(await app.keys()).toEqual([]);
});

test.each(["beside its original", "in another folder"])(
  "erasing a copy %s leaves the original",
  async (where) => {
    const app = await startSharedLibrary();
    const original = await app.send("text");
    const copy = where === "in another folder" ? `copies/${original.key}` : `${original.key}.copy`;
    await app.copy(original.key, copy);
    expect(await (await app.get(copy)).text()).toBe("text");
    if (where === "in another folder") await app.client.deleteFolder("copies", { wait: true });
    else await app.client.deleteFile(copy);
    expect(await app.keys()).toEqual([original.key]);
    expect((await app.client.getUpload(original.id)).state).toBe("completed");

    const ofCopy = await until(() => app.events("upload.deleted")[0]);
    expect(ofCopy.data.key).toBe(copy);
    expect(ofCopy.data.id).not.toBe(original.id);
    expect(ofCopy.id).not.toContain(original.id);
  },
);

test("the backend confirms a file, which a token from the command had given a deadline", async () => {
  const app = await startLibrary();
  const printed = [];
  await tokenCommand({ PARTWAY_JWT_SECRET: JWT_SECRET })
    .configureOutput({ writeOut: (text) => printed.push(text) })
    .parseAsync(["--sub", "alice", "--confirm-within", "24h", "--no-delete"], { from: "user" });
  const token = printed.join("").trim();
  const { id, confirmBy } = await (await connectWire(app.url, { auth: { token } })).put(Buffer.from("x"));
  expect(confirmBy).toBeDefined();
  const headers = { authorization: `Bearer ${token}` };
  expect((await fetch(`${app.url}/v1/uploads/${id}`, { method: "DELETE", headers })).status).toBe(403);

  const confirm = (query) => app.admin("POST", `/v1/uploads/${id}/confirm${query}`);
  expect(await refusalOf(await confirm("?owner=bob"))).toBe("404 not_found");
  for (const query of ["?owner=", "?user=bob"])
    expect(await refusalOf(await confirm(query))).toBe("400 invalid_request");
  expect(await (await app.admin("GET", `/v1/uploads/${id}`)).json()).toMatchObject({ confirmBy });
  for (const query of ["?owner=alice", ""]) {
    const upload = await (await confirm(query)).json();
    expect([upload.id, upload.state, upload.confirmBy]).toEqual([id, "completed", undefined]);
  }
});
