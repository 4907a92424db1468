import { readdir, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { describe, expect, it, vi } from "vitest";
import { DiskStore } from "../../src/storage/disk/store.ts";
import { MissingError } from "../../src/uploads/objects/object-store.ts";
import { withFaultAt } from "../conformance/faulty-disk.ts";
import { label, type } from "../conformance/object-store.ts";
import { bytesOf } from "../support/memory-stores.ts";
import { tempDir } from "../support/temp.ts";

vi.mock("node:fs/promises", async (real) =>
  (await import("../conformance/faulty-disk.ts")).faulty(await real()),
);

const key = "a/b/file";
/** Each version's stamp is its content, and all are of one size. "raw" has no label. */
const version = (content: string) => ({
  key,
  type,
  label: content === "raw" ? undefined : { ...label, stamp: content },
});
const put = (store: DiskStore, content: string) => store.put(version(content), bytesOf(content));

async function contentOf(store: DiskStore) {
  const info = await store.stat(key);
  if (!info) return undefined;
  const content = await text(await store.read(key));
  expect(info.label).toEqual(version(content).label);
  return content;
}

async function complete(store: DiskStore) {
  const multipart = { key, id: await store.createMultipart(version("new")) };
  await store.completeMultipart(multipart, [
    { number: 1, etag: await store.putPart(multipart, 1, bytesOf("new")) },
  ]);
}

describe.each(["crash", "full"] as const)("a fault (%s) at any step", (fault) => {
  it.each([
    ["a first write", undefined, "new", (store) => put(store, "new")],
    ["a replacement", "old", "new", (store) => put(store, "new")],
    ["a replacement without a label", "old", "raw", (store) => put(store, "raw")],
    ["a multipart upload", "old", "new", complete],
    ["a delete", "old", undefined, (store) => store.delete([key])],
  ])("of %s leaves one whole version under its own label, and no litter", async (_, before, after, act) => {
    const dir = await tempDir();
    const seen = new Set();
    for (let step = 0; ; step++) {
      let store = await DiskStore.open(dir);
      if (before) await put(store, before);
      const outcome = await withFaultAt(step, fault, () => act(store));
      if (fault === "crash") store = await DiskStore.open(dir);

      const content = await contentOf(store);
      seen.add(content);
      if (outcome?.error) expect(outcome.error.code).toBe("unavailable");
      else expect(content).toBe(after);
      store = await DiskStore.open(dir);
      expect(await contentOf(store)).toBe(content);

      for (const id of await store.listMultiparts(key)) await store.abortMultipart({ key, id });
      if (content || !after) await store.delete([key]);
      expect(await readdir(dir, { recursive: true })).toHaveLength(6);
      if (!outcome) break;
    }
    expect(seen).toEqual(new Set([before, after]));
  });
});

it.each(["crash", "full"] as const)(
  "keeps a moved file under exactly one key through a fault (%s)",
  async (fault) => {
    const [dir, source] = [await tempDir(), ".partway/c/staged"];
    for (const before of [undefined, "old"]) {
      for (let step = 0; ; step++) {
        let store = await DiskStore.open(dir);
        if (before) await put(store, before);
        await store.put({ key: source, type, label }, bytesOf("new"));
        const outcome = await withFaultAt(step, fault, () => store.move(source, version("new")));
        if (fault === "crash") store = await DiskStore.open(dir);
        const left = await store.stat(source);
        if (left) expect([left.label, outcome.error.code]).toEqual([label, "unavailable"]);
        expect(await contentOf(store)).toBe(left ? before : "new");
        expect(await readdir(join(dir, "labels"))).toHaveLength(left && before ? 2 : 1);
        await store.delete([key, source]);
        expect(await readdir(dir, { recursive: true })).toHaveLength(6);
        if (!outcome) break;
      }
    }
  },
);

it("gives a full disk's reserve to notes alone, and its last half to those that a deletion needs", async () => {
  const dir = await tempDir();
  const store = await DiskStore.open(dir);
  const reserve = join(dir, "reserve");
  await writeFile(reserve, Buffer.alloc(1024 * 1024));
  const write = (object) => withFaultAt(0, "full", () => store.put({ type, ...object }, bytesOf("note")));
  expect((await write({ key })).error.code).toBe("unavailable");
  expect((await write({ key: ".partway-notes/a", canWait: true })).error.code).toBe("unavailable");
  expect(await write({ key: ".partway-notes/a", ifAbsent: true })).toEqual({ error: undefined });
  expect(await text(await store.read(".partway-notes/a"))).toBe("note");
  expect((await stat(reserve)).size).toBe(960 * 1024);
});

it.each(["crash", "full"] as const)(
  "loses no stored part to a fault (%s) in a re-send or in Complete",
  async (fault) => {
    const dir = await tempDir();
    for (const resend of [false, true]) {
      for (let step = 0; ; step++) {
        let store = await DiskStore.open(dir);
        const multipart = { key, id: await store.createMultipart(version("new")) };
        const parts = [{ number: 1, etag: await store.putPart(multipart, 1, bytesOf("new")) }];
        const outcome = await withFaultAt(step, fault, async () => {
          if (resend) await store.putPart(multipart, 1, bytesOf("new"));
          if (resend) await store.putPart(multipart, 2, bytesOf("unwanted"));
          await store.completeMultipart(multipart, parts);
        });
        if (fault === "crash") store = await DiskStore.open(dir);
        await store
          .completeMultipart(multipart, parts)
          .catch((error) => expect(error).toBeInstanceOf(MissingError));
        expect(await contentOf(store)).toBe("new");
        await store.delete([key]);
        if (!outcome) break;
      }
    }
  },
);
