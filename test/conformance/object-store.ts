import { Readable } from "node:stream";
import { buffer, text } from "node:stream/consumers";
import { Registry } from "prom-client";
import { beforeAll, describe, expect, it } from "vitest";
import { StoreTimer } from "../../src/gateway/metrics/stores.ts";
import {
  ExistsError,
  MissingError,
  NOTES_PREFIX,
  type ObjectStore,
  SCRATCH_PREFIX,
  StalePartsError,
} from "../../src/uploads/objects/object-store.ts";
import { unique } from "../../src/uploads/session/ids.ts";
import { objectOf } from "../../src/uploads/session/label.ts";
import { MiB, seededBytes, sha256, sha256OfStream } from "../support/bytes.ts";
import { bytesOf } from "../support/memory-stores.ts";
import { WAYS_TO_WRITE } from "./attributes.ts";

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

/** The longest label that a file gets before the year 5000. */
const longestLabel = objectOf(
  { id: label.uploadId, owner: "ann", key: "k", createdAt: 9e13 },
  "f".repeat(64),
).label;

/** Metadata of this many entries, to which the store would not let one more character be added. */
function largestMetadata(store: ObjectStore, count: number) {
  const of = (size: number) =>
    Object.fromEntries(Array.from({ length: count }, (_, n) => [`n${n}`, "v".repeat(n ? 1 : size)]));
  for (let size = 1; size < 9000; size++) {
    try {
      store.checkAttributes?.({ metadata: of(size) });
    } catch {
      return size > 1 ? of(size - 1) : undefined;
    }
  }
}

/**
 * What every ObjectStore promises, as a node with metrics sees it. `conditionalComplete` is left out for a
 * server that may be of either kind.
 */
export function objectStoreConformance(
  open: () => Promise<ObjectStore>,
  { conditionalComplete = undefined } = {},
) {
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

    it.each([1, 50])(
      "stores the largest metadata that it accepts, in %i entries, beside the longest label",
      async (count) => {
        const metadata = largestMetadata(store, count);
        for (const [, write] of WAYS_TO_WRITE) {
          const key = newKey();
          await write(store, { key, type, label: longestLabel, metadata });
          expect((await store.stat(key))?.label).toEqual(longestLabel);
        }
      },
    );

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

    it.each(["", SCRATCH_PREFIX, NOTES_PREFIX])(
      "lists and deletes exactly the keys under a prefix in %j",
      async (area) => {
        const folder = area + unique();
        const inside = [`${folder}/a`, `${folder}/deep/er/b`];
        for (const key of [...inside, `${folder}x/c`]) await store.put({ key, type }, bytesOf("x"));
        expect((await store.list(`${folder}/`)).sort()).toEqual(inside);
        await store.delete([]);
        await store.delete([...inside, `${folder}/never`]);
        expect(await store.list(`${folder}/`)).toEqual([]);
        expect(await store.list(`${folder}x/`)).toEqual([`${folder}x/c`]);
      },
    );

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

    it("completes with ifAbsent at a free key, and at a taken one only if it has no such condition", async () => {
      const key = newKey();
      const complete = async (multipart, content: string) =>
        store.completeMultipart({ ...multipart, ifAbsent: true }, [await send(multipart, 1, content)]);
      await complete(await begin(key), "first");
      const second = await begin(key);
      const refusal = await complete(second, "second").catch((error) => error);
      expect(await textOf(key)).toBe(refusal ? "first" : "second");
      if (!(conditionalComplete ?? refusal)) return expect(refusal).toBeUndefined();
      expect(refusal).toBeInstanceOf(ExistsError);
      await store.completeMultipart(second, await store.listParts(second));
      expect(await textOf(key)).toBe("second");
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

  it("publishes a scratch object under a new key, type and label, by a move or else a copy", async () => {
    const [source, data] = [SCRATCH_PREFIX + newKey(), seededBytes(5 * MiB + 100)];
    await store.put({ key: source, type, label }, bytesOf(data));
    const object = { key: newKey(), type: "image/png", label: longestLabel };
    if (store.move) {
      await store.move(source, { ...object, ifAbsent: true });
      expect(await store.stat(source)).toBeUndefined();
      await expect(store.move(source, object)).rejects.toBeInstanceOf(MissingError);
    } else {
      const multipart = { key: object.key, id: await store.createMultipart(object), ifAbsent: true };
      const copy = async (number, start, end) => ({
        number,
        etag: await store.copyPart(multipart, number, source, { start, end }),
      });
      await store.completeMultipart(
        multipart,
        await Promise.all([copy(1, 0, 5 * MiB), copy(2, 5 * MiB, data.length)]),
      );
    }
    expect(await store.stat(object.key)).toMatchObject({
      size: data.length,
      type: object.type,
      label: object.label,
    });
    expect(await sha256OfStream(await store.read(object.key))).toBe(sha256(data));
  });

  if (conditionalComplete)
    it("lets one of the writes of every kind that race with ifAbsent have the key", async () => {
      const [key, source] = [newKey(), SCRATCH_PREFIX + newKey()];
      const object = (stamp: string) => ({ key, type, label: { ...label, stamp }, ifAbsent: true });
      await store.put({ key: source, type }, bytesOf("move"));
      const multipart = {
        ...object("parts"),
        id: await store.createMultipart({ ...object("parts"), ifAbsent: undefined }),
      };
      const parts = [await send(multipart, 1, "parts")];
      const results = await Promise.allSettled([
        ...["a", "b", "c"].map((stamp) => store.put(object(stamp), bytesOf(stamp))),
        store.completeMultipart(multipart, parts),
        ...(store.move ? [store.move(source, object("move"))] : []),
      ]);
      expect(results.filter(({ reason }) => !(reason instanceof ExistsError))).toMatchObject([
        { status: "fulfilled" },
      ]);
      const winner = await textOf(key);
      expect((await store.stat(key))?.label?.stamp).toBe(winner);
      expect(await store.stat(source)).toEqual(winner === "move" ? undefined : expect.anything());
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
