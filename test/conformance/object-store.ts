import { Readable } from "node:stream";
import { buffer, text } from "node:stream/consumers";
import { Registry } from "prom-client";
import { beforeAll, describe, expect, it } from "vitest";
import { StoreTimer } from "../../src/gateway/metrics/stores.ts";
import {
  ExistsError,
  MissingError,
  type ObjectStore,
  SCRATCH_PREFIX,
  StalePartsError,
} from "../../src/uploads/objects/object-store.ts";
import { unique } from "../../src/uploads/session/ids.ts";
import { MiB, seededBytes, sha256, sha256OfStream } from "../support/bytes.ts";
import { bytesOf } from "../support/memory-stores.ts";

export const label = { uploadId: "0123456789abcdef0123456789abcdef", stamp: "first" };
export const type = "application/octet-stream";

const NAMES = [
  "소야도 사진.JPG",
  "Menü 报告 😀.pdf",
  " two  spaces ",
  "100% %2F %20.txt",
  "a+b;c=d#e*!~$(id).mp4",
  `<img src=x> &amp; "it's".txt`,
  "what?versionId=1",
  "한".repeat(80),
];

/** What every ObjectStore promises, as a node with metrics sees it. */
export function objectStoreConformance(open: () => Promise<ObjectStore>) {
  let store: ObjectStore;
  beforeAll(async () => {
    store = new StoreTimer(new Registry()).timeObjects("tested", await open());
  });
  const newKey = (name = "file") => `${unique()}/${name}`;
  const textOf = async (key: string, range?) => text(await store.read(key, range));
  const begin = async (key = newKey()) => ({ key, id: await store.createMultipart({ key, type, label }) });
  const send = async (multipart, number: number, data) => ({
    number,
    etag: await store.putPart(multipart, number, bytesOf(data)),
  });

  describe("objects", () => {
    it.each([[[]], [["a"]], [["one ", "", "two ", "three"]]])(
      "keeps the chunks %j and the label",
      async (chunks) => {
        const key = newKey();
        await store.put({ key, type, label }, bytesOf(...chunks));
        expect(await textOf(key)).toBe(chunks.join(""));
        expect(await store.stat(key)).toMatchObject({ size: chunks.join("").length, label, type });
        for (const range of [undefined, { start: 0, end: 0 }]) {
          expect((await store.read(key, range)).destroy().label).toEqual(label);
        }
      },
    );

    it("has no more use for the chunks of a write that has resolved", async () => {
      const [key, multipart] = [newKey(), await begin()];
      const chunks = [Buffer.from("one "), Buffer.from("two")];
      await store.put({ key, type }, bytesOf(...chunks));
      const etag = await store.putPart(multipart, 1, bytesOf(...chunks));
      for (const chunk of chunks) chunk.fill("x");
      await store.completeMultipart(multipart, [{ number: 1, etag }]);
      expect([await textOf(key), await textOf(multipart.key)]).toEqual(["one two", "one two"]);
    });

    it("replaces the label along with the bytes", async () => {
      const key = newKey();
      await store.put({ key, type, label }, bytesOf("one"));
      await store.put({ key, type, label: { ...label, stamp: "second" } }, bytesOf("two"));
      expect((await store.stat(key))?.label?.stamp).toBe("second");
      const absent = store.put({ key, type, label, ifAbsent: true }, bytesOf("ten"));
      await expect(absent).rejects.toBeInstanceOf(ExistsError);
      expect((await store.stat(key))?.label?.stamp).toBe("second");
      await store.put({ key, type }, bytesOf("six"));
      const { size, label: left } = await store.stat(key);
      expect([size, left, (await store.read(key)).destroy().label]).toEqual([3, undefined, undefined]);
      expect(await textOf(key)).toBe("six");
    });

    it("ends a race for one key with one writer's bytes and that writer's label", async () => {
      const key = newKey();
      const stamps = ["a", "b", "c", "d", "e", "f"];
      await Promise.all(
        stamps.map((stamp) => store.put({ key, type, label: { ...label, stamp } }, bytesOf(stamp, stamp))),
      );
      expect(await textOf(key)).toBe((await store.stat(key))?.label?.stamp.repeat(2));
    });

    it("reads a range, whose end is exclusive", async () => {
      const key = newKey();
      await store.put({ key, type }, bytesOf("0123456789"));
      expect(await textOf(key, { start: 0, end: 1 })).toBe("0");
      expect(await textOf(key, { start: 7, end: 10 })).toBe("789");
      expect(await textOf(key, { start: 4, end: 4 })).toBe("");
    });

    it("finds nothing at a key above, below or beside an object", async () => {
      const folder = unique();
      await store.put({ key: `${folder}/file`, type }, bytesOf("x"));
      for (const key of [folder, `${folder}/file/below`, `${folder}/other`]) {
        expect(await store.stat(key)).toBeUndefined();
        await expect(store.read(key)).rejects.toBeInstanceOf(MissingError);
        await store.delete([key]);
      }
      expect(await textOf(`${folder}/file`)).toBe("x");
    });

    it.each(["", SCRATCH_PREFIX])("lists and deletes exactly the keys under a prefix in %j", async (area) => {
      const folder = area + unique();
      const inside = [`${folder}/a`, `${folder}/deep/er/b`];
      for (const key of [...inside, `${folder}x/c`]) await store.put({ key, type }, bytesOf("x"));
      expect((await store.list(`${folder}/`)).sort()).toEqual(inside);
      await store.delete([]);
      await store.delete([...inside, `${folder}/never`]);
      expect(await store.list(`${folder}/`)).toEqual([]);
      expect(await store.list(`${folder}x/`)).toEqual([`${folder}x/c`]);
    });

    it.each([1, 2, 100])(
      "lists every key once in pages of %i, while listed keys are deleted",
      async (limit) => {
        const folder = `${unique()}/`;
        const keys = ["a.b", "a/b", "a/c/d", "a/c/e", "a0", "b +&%/c", "é", "z"].map((name) => folder + name);
        for (const key of keys) await store.put({ key, type }, bytesOf("x"));
        const listed = [];
        for (let page = [""]; page.length > 0 && listed.length <= keys.length; listed.push(...page)) {
          page = await store.list(folder, { after: listed.at(-1), limit });
          expect(page.length).toBeLessThanOrEqual(limit);
          await store.delete(page.filter((key) => key.includes("/c")));
        }
        expect(listed.sort()).toEqual(keys.sort());
      },
    );

    it.each([0, 10, 9 * MiB])("stores a stream of %i bytes", async (size) => {
      const key = newKey();
      const data = seededBytes(size);
      await store.putStream({ key, type, label }, Readable.from([data.subarray(0, 3), data.subarray(3)]));
      expect(await sha256OfStream(await store.read(key))).toBe(sha256(data));
      expect(await store.stat(key)).toMatchObject({ size, label, type });
    });

    it.each([0, 9 * MiB])(
      "keeps nothing of a stream that fails after %i bytes, and gives its error",
      async (size) => {
        const key = newKey();
        const fault = Object.assign(new Error("the source broke"), { syscall: "read" });
        async function* source() {
          if (size > 0) yield seededBytes(size);
          throw fault;
        }
        await expect(store.putStream({ key, type }, Readable.from(source()))).rejects.toBe(fault);
        expect(await store.stat(key)).toBeUndefined();
        expect(await store.listMultiparts(key)).toEqual([]);
      },
    );

    it("writes nothing for a caller that has given up", async () => {
      const multipart = await begin();
      const reason = new Error("taken over");
      const signal = AbortSignal.abort(reason);
      await expect(store.put({ key: multipart.key, type }, bytesOf("x"), signal)).rejects.toBe(reason);
      await expect(store.putPart(multipart, 1, bytesOf("x"), signal)).rejects.toBe(reason);
      expect(await store.stat(multipart.key)).toBeUndefined();
      expect(await store.listParts(multipart)).toEqual([]);
    });
  });

  describe("multipart uploads", () => {
    it("joins parts by number, whatever order they came in, and shows nothing before", async () => {
      const multipart = await begin();
      const data = seededBytes(5 * MiB + 7);
      const last = await send(multipart, 2, data.subarray(5 * MiB));
      const first = await send(multipart, 1, data.subarray(0, 5 * MiB));
      expect(await store.listParts(multipart)).toEqual([first, last]);
      expect(await store.stat(multipart.key)).toBeUndefined();

      await store.completeMultipart(multipart, [first, last]);
      expect(await sha256OfStream(await store.read(multipart.key))).toBe(sha256(data));
      expect(await store.stat(multipart.key)).toMatchObject({ size: data.length, label, type });
      expect(await store.listMultiparts(multipart.key)).toEqual([]);
    });

    it("never completes with the bytes that replaced a named part", async () => {
      const multipart = await begin();
      const good = await send(multipart, 1, "good");
      const stale = await send(multipart, 1, "late");
      // Most stores refuse. MinIO on one drive keeps both parts, and completes with the named one.
      await store.completeMultipart(multipart, [good]).catch(async (refusal) => {
        expect(refusal).toBeInstanceOf(StalePartsError);
        expect(await store.listParts(multipart)).toEqual([stale]);
        expect(await store.stat(multipart.key)).toBeUndefined();
        await store.completeMultipart(multipart, [await send(multipart, 1, "good")]);
      });
      expect(await textOf(multipart.key)).toBe("good");
    });

    it("refuses to complete with a part that it never got", async () => {
      const multipart = await begin();
      const { etag } = await send(multipart, 1, "x");
      await expect(store.completeMultipart(multipart, [{ number: 2, etag }])).rejects.toBeInstanceOf(
        StalePartsError,
      );
    });

    it("keeps the object through a repeated Complete and a late abort", async () => {
      const multipart = await begin();
      const parts = [await send(multipart, 1, "whole")];
      await store.completeMultipart(multipart, parts);
      await store
        .completeMultipart(multipart, parts)
        .catch((error) => expect(error).toBeInstanceOf(MissingError));
      await store.abortMultipart(multipart);
      expect(await textOf(multipart.key)).toBe("whole");
    });

    it("calls an aborted upload missing", async () => {
      const multipart = await begin();
      const parts = [await send(multipart, 1, "x")];
      await store.abortMultipart(multipart);
      await store.abortMultipart(multipart);
      await expect(send(multipart, 2, "y")).rejects.toBeInstanceOf(MissingError);
      await expect(store.listParts(multipart)).rejects.toBeInstanceOf(MissingError);
      await expect(store.completeMultipart(multipart, parts)).rejects.toBeInstanceOf(MissingError);
      expect(await store.stat(multipart.key)).toBeUndefined();
    });

    it("lists the open uploads of exactly one key", async () => {
      const key = newKey();
      const [one, two, aborted] = [await begin(key), await begin(key), await begin(key)];
      await begin(`${key}.longer`);
      await store.abortMultipart(aborted);
      expect((await store.listMultiparts(key)).sort()).toEqual([one.id, two.id].sort());
    });

    it("copies a range of an object into a part", async () => {
      const source = newKey();
      const data = seededBytes(5 * MiB + 100);
      await store.put({ key: source, type }, bytesOf(data));
      const multipart = await begin();
      const copied = {
        number: 1,
        etag: await store.copyPart(multipart, 1, source, { start: 9, end: 5 * MiB + 9 }),
      };
      const parts = [copied, await send(multipart, 2, "end")];
      expect(await store.listParts(multipart)).toEqual(parts);
      await store.completeMultipart(multipart, parts);
      const expected = Buffer.concat([data.subarray(9, 5 * MiB + 9), Buffer.from("end")]);
      expect(sha256(await buffer(await store.read(multipart.key)))).toBe(sha256(expected));
    });

    it("calls a copy's source missing if it is", async () => {
      await expect(store.copyPart(await begin(), 1, newKey(), { start: 0, end: 1 })).rejects.toBeInstanceOf(
        MissingError,
      );
    });
  });

  it.each(NAMES)("takes the name %j as it is in every call", async (name) => {
    const folder = `${unique()}/${name}/`;
    const [source, copy] = [`${folder}${name}`, `${folder}copy/${name}`];
    await store.put({ key: source, type }, bytesOf("content"));
    const multipart = await begin(copy);
    expect(await store.listMultiparts(copy)).toEqual([multipart.id]);
    const etag = await store.copyPart(multipart, 1, source, { start: 0, end: 7 });
    await store.completeMultipart(multipart, [{ number: 1, etag }]);
    expect(await textOf(copy)).toBe("content");
    expect((await store.list(folder)).sort()).toEqual([source, copy].sort());
    await store.delete([source, copy]);
    expect(await store.list(folder)).toEqual([]);
  });
}
