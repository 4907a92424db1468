import { beforeAll, expect, it } from "vitest";
import { S3Store } from "../../src/storage/s3/store.ts";
import { type } from "../conformance/object-store.ts";
import { defer } from "../support/cleanup.ts";
import { bytesOf } from "../support/memory-stores.ts";
import { s3Bucket } from "../support/services.ts";

const MORE_THAN_A_PAGE = 1010;
let store: S3Store;
beforeAll(async () => {
  store = new S3Store(await s3Bucket());
  defer(() => store.close());
});

async function many<T>(make: (number: number) => Promise<T>) {
  const made: T[] = [];
  while (made.length < MORE_THAN_A_PAGE) {
    made.push(...(await Promise.all(Array.from({ length: 10 }, (_, n) => make(made.length + n + 1)))));
  }
  return made;
}

it("lists and deletes more than a page of keys", async () => {
  const keys = await many((n) => store.put({ key: `a/${n} %+`, type }, bytesOf("x")).then(() => `a/${n} %+`));
  expect((await store.list("a/")).sort()).toEqual(keys.sort());
  await store.delete(keys);
  expect(await store.list("a/")).toEqual([]);
});

it("lists more than a page of parts", async () => {
  const multipart = { key: "b", id: await store.createMultipart({ key: "b", type }) };
  const parts = await many(async (number) => ({
    number,
    etag: await store.putPart(multipart, number, bytesOf(`${number}`)),
  }));
  expect(await store.listParts(multipart)).toEqual(parts);
});

it("lists more than a page of multipart uploads", async () => {
  const ids = await many(() => store.createMultipart({ key: "c", type }));
  expect((await store.listMultiparts("c")).sort()).toEqual(ids.sort());
  for (const id of ids) await store.abortMultipart({ key: "c", id });
});
