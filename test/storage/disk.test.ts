import { cp, mkdir, readdir, readFile, rename, rm, stat, writeFile } from "node:fs/promises";
import { join, relative } from "node:path";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { DiskStore } from "../../src/storage/disk/store.ts";
import { MissingError } from "../../src/uploads/objects/object-store.ts";
import { label, objectStoreConformance, type } from "../conformance/object-store.ts";
import { bytesOf } from "../support/memory-stores.ts";
import { tempDir } from "../support/temp.ts";

const EMPTY = ["files", "labels", "notes", "parts", "scratch", "staging"];
const refused = { code: "invalid_request", retryable: false };
const tree = async (dir: string) => (await readdir(dir, { recursive: true })).sort();

async function openStore() {
  const dir = await tempDir();
  return { dir, store: await DiskStore.open(dir) };
}

describe("conformance", () =>
  objectStoreConformance(async () => (await openStore()).store, { conditionalComplete: true }));

it("keeps finished objects as plain files, with nothing else beside them", async () => {
  const { dir, store } = await openStore();
  await store.put({ key: "a/사진.txt", type, label }, bytesOf("content"));
  await store.put({ key: ".partway/segments/1", type }, bytesOf("tail"));
  await store.put({ key: ".partway-notes/a/1", type }, bytesOf("note"));
  expect(await store.list(".partway-notes/")).toEqual([".partway-notes/a/1"]);
  await store.createMultipart({ key: "b/open", type });
  expect(await tree(join(dir, "files"))).toEqual(["a", "a/사진.txt"]);
  expect(store.pathOf("a/사진.txt")).toBe(join(dir, "files/a/사진.txt"));
  expect(await readFile(store.pathOf("a/사진.txt"), "utf8")).toBe("content");
});

it("leaves no file or folder behind, even when writes and deletes share folders", async () => {
  const { dir, store } = await openStore();
  const keys = Array.from({ length: 30 }, (_, n) => `${n % 2 ? ".partway/" : ""}a/b/${n % 3}/${n}`);
  await Promise.all(
    keys.map(async (key) => {
      await store.abortMultipart({ key, id: await store.createMultipart({ key, type }) });
      await store.put({ key, type, label }, bytesOf("x"));
      await store.delete([key]);
    }),
  );
  expect(await tree(dir)).toEqual(EMPTY);
});

it("completes without copying, even after a restart with a part missing and another sent again", async () => {
  const { dir, store: before } = await openStore();
  const multipart = { key: "a", id: await before.createMultipart({ key: "a", type }) };
  const contents = ["1111", "2222", "3333", "4"];
  for (const number of [1, 3]) await before.putPart(multipart, number, bytesOf(contents[number - 1]));
  const [folder] = await readdir(join(dir, "parts"));
  const { ino } = await stat(join(dir, "parts", folder, "data"));

  const store = await DiskStore.open(dir);
  const etags = await Promise.all(
    contents.map((content, n) => store.putPart(multipart, n + 1, bytesOf(content))),
  );
  await store.completeMultipart(
    multipart,
    etags.map((etag, n) => ({ number: n + 1, etag })),
  );
  expect(await readFile(store.pathOf("a"), "utf8")).toBe(contents.join(""));
  expect((await stat(store.pathOf("a"))).ino).toBe(ino);
});

it("moves an object without copying, and keeps nothing of its old key", async () => {
  const { dir, store } = await openStore();
  await store.put({ key: ".partway/a/b", type, label }, bytesOf("x"));
  const { ino } = await stat(store.pathOf(".partway/a/b"));
  await store.move(".partway/a/b", { key: "c/d", type, label });
  expect((await stat(store.pathOf("c/d"))).ino).toBe(ino);
  await store.delete(["c/d"]);
  expect(await tree(dir)).toEqual(EMPTY);
});

it("joins the latest version of each part, whatever the sizes, order, overlap and restarts", async () => {
  const dir = await tempDir();
  const send = fc.record({ number: fc.integer({ min: 1, max: 5 }), content: fc.string({ maxLength: 6 }) });
  const lives = fc.array(fc.array(send, { minLength: 1, maxLength: 6 }), { minLength: 1, maxLength: 3 });
  const property = fc.asyncProperty(lives, async (lives) => {
    let store = await DiskStore.open(dir);
    const multipart = { key: "a", id: await store.createMultipart({ key: "a", type }) };
    const latest: string[] = [];
    for (const sends of lives) {
      store = await DiskStore.open(dir);
      await Promise.all(
        sends.map(({ number, content }) => store.putPart(multipart, number, bytesOf(content))),
      );
      for (const { number, content } of sends) latest[number] = content;
    }
    await store.completeMultipart(multipart, await store.listParts(multipart));
    expect(await readFile(store.pathOf("a"), "utf8")).toBe(latest.join(""));
  });
  await fc.assert(property, { seed: 1, numRuns: 30 });
});

it("keeps a part that races with Complete out of the finished file", async () => {
  const { store } = await openStore();
  const multipart = { key: "a", id: await store.createMultipart({ key: "a", type }) };
  const parts = [{ number: 1, etag: await store.putPart(multipart, 1, bytesOf("whole")) }];
  const early = store.putPart(multipart, 2, bytesOf("early"));
  await store.listParts(multipart);
  await Promise.allSettled([
    early,
    store.completeMultipart(multipart, parts),
    store.putPart(multipart, 3, bytesOf("late")),
  ]);
  expect(await readFile(store.pathOf("a"), "utf8")).toBe("whole");
});

it("carries on in a copy of its folder", async () => {
  const { dir, store } = await openStore();
  await store.put({ key: "done", type, label }, bytesOf("x"));
  const multipart = { key: "open", id: await store.createMultipart({ key: "open", type, label }) };
  const etag = await store.putPart(multipart, 1, bytesOf("part"));
  const copyDir = await tempDir();
  await cp(dir, copyDir, { recursive: true });

  const copy = await DiskStore.open(relative(process.cwd(), copyDir));
  await copy.completeMultipart(multipart, [{ number: 1, etag }]);
  expect([await copy.stat("done"), await copy.stat("open")]).toMatchObject([
    { size: 1, label },
    { size: 4, label },
  ]);
});

it("copes with an app that moves or replaces a file", async () => {
  const { dir, store } = await openStore();
  for (const key of ["a/moved", "replaced"]) await store.put({ key, type, label }, bytesOf("x"));
  await rename(store.pathOf("a/moved"), join(await tempDir(), "elsewhere"));
  await writeFile(store.pathOf("replaced"), "someone else's");
  expect([await store.stat("a/moved"), await store.stat("replaced")]).toEqual([
    undefined,
    { size: 14, modifiedAt: expect.any(Number), etag: expect.any(String) },
  ]);
  await store.delete(["a/moved", "replaced"]);
  expect(await tree(dir)).toEqual(EMPTY);
});

it.each(["../x", "a/../../x", "/x", "a//b", ".", "", ".partway/../x", "a\0b", "x".repeat(256)])(
  "refuses the key %j",
  async (key) => {
    const parent = await tempDir();
    const store = await DiskStore.open(join(parent, "data"));
    await expect(store.put({ key, type }, bytesOf("x"))).rejects.toMatchObject(refused);
    await expect(store.createMultipart({ key, type })).rejects.toMatchObject(refused);
    await expect(store.read(key)).rejects.toMatchObject(refused);
    await expect(store.list(`${key}/`)).rejects.toMatchObject(refused);
    await expect(store.delete([key])).rejects.toMatchObject(refused);
    expect(await tree(parent)).toEqual(["data", ...EMPTY.map((name) => `data/${name}`)]);
  },
);

it("takes a multipart id for a name, never for a path", async () => {
  const { dir, store } = await openStore();
  const multipart = { key: "a", id: "/../../files" };
  await expect(store.putPart(multipart, 1, bytesOf("x"))).rejects.toBeInstanceOf(MissingError);
  await store.abortMultipart(multipart);
  expect(await tree(dir)).toEqual(EMPTY);
});

it.each(["a", "a/b/c", "a/b/c/d"])("refuses the key %j beside the file a/b, for good", async (key) => {
  const { dir, store } = await openStore();
  await store.put({ key: "a/b", type, label }, bytesOf("x"));
  const before = await tree(dir);
  const clash = { ...refused, message: expect.stringContaining("both a file and a folder") };
  await expect(store.put({ key, type }, bytesOf("y"))).rejects.toMatchObject(clash);
  await expect(store.createMultipart({ key, type })).rejects.toMatchObject(clash);
  expect(await tree(dir)).toEqual(before);
});

it("clears away nothing that it did not write", async () => {
  const dir = await tempDir();
  for (const folder of ["staging", "parts"]) {
    await mkdir(join(dir, folder, "theirs"), { recursive: true });
    await writeFile(join(dir, folder, "theirs.note"), "{}");
  }
  const before = await tree(dir);
  await DiskStore.open(dir);
  expect(await tree(dir)).toEqual(expect.arrayContaining(before));
});

it("names a folder that it cannot use", async () => {
  const file = join(await tempDir(), "file");
  await writeFile(file, "");
  await expect(DiskStore.open(file)).rejects.toThrow(`Cannot keep files in ${file}`);
});

it("is unavailable once its folder has gone, and keeps the path from the uploader", async () => {
  const { dir, store } = await openStore();
  await rm(dir, { recursive: true });
  const error = await store.put({ key: "a", type }, bytesOf("x")).catch((error) => error);
  expect(error.code).toBe("unavailable");
  expect(error.message).not.toContain(dir);
});
