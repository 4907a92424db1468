import { Readable } from "node:stream";
import type { NewObject, ObjectStore } from "../../src/uploads/objects/object-store.ts";
import { bytesOf } from "../support/memory-stores.ts";

/** Attributes that every remote store can hold, and what another tool then reads from it. */
export const ATTRIBUTES = {
  cacheControl: "public, max-age=60",
  contentDisposition: 'inline; filename="é 1.pdf"',
  metadata: { Tenant: "acme", note2: "报告" },
};
export const ENCODED = {
  cacheControl: "public, max-age=60",
  contentDisposition: `inline; filename="_ 1.pdf"; filename*=UTF-8''%C3%A9%201.pdf`,
  metadata: { tenant: "acme", note2: "=?UTF-8?B?5oql5ZGK?=" },
};

export const WAYS_TO_WRITE: [string, (store: ObjectStore, object: NewObject) => Promise<void>][] = [
  ["put", (store, object) => store.put(object, bytesOf("x"))],
  ["putStream", (store, object) => store.putStream(object, Readable.from([Buffer.from("x")]))],
  [
    "a multipart upload",
    async (store, object) => {
      const multipart = { key: object.key, id: await store.createMultipart(object) };
      const etag = await store.putPart(multipart, 1, bytesOf("x"));
      await store.completeMultipart(multipart, [{ number: 1, etag }]);
    },
  ],
];
