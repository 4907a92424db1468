import { randomBytes } from "node:crypto";
import { MiB } from "../../base/sizes.ts";
import type { PartReceipt } from "../../uploads/index.ts";
import { bytesOf, renderKey, segmentPrefix } from "../../uploads/index.ts";
import type { Samples } from "./samples.ts";

export type Step = [what: string, s3Permission: string, run: () => Promise<unknown>];

/** Each kind of request that an upload makes, on keys of the same shape. A step needs those before it. */
export function roundTrip(samples: Samples, keyTemplate: string): Step[] {
  const { objects, id } = samples;
  const key = renderKey(keyTemplate, {
    id,
    owner: "doctor",
    name: "partway doctor é.bin",
    createdAt: Date.now(),
  });
  const chunks = [randomBytes(5 * MiB), randomBytes(100)];
  const parts: PartReceipt[] = [];
  let multipart = { key, id: "" };

  return [
    [
      "Write a temporary object",
      "s3:PutObject under .partway/",
      () => objects.put(samples.object(), bytesOf(chunks.slice(1))),
    ],
    ["List temporary objects", "s3:ListBucket", () => objects.list(segmentPrefix(id))],
    ["Tell that an object is missing", "s3:ListBucket", assertMissing],
    ["Send the parts of a multipart upload", "s3:PutObject", sendParts],
    ["List its parts", "s3:ListMultipartUploadParts", () => objects.listParts(multipart)],
    ["List multipart uploads", "s3:ListBucketMultipartUploads", () => objects.listMultiparts(key)],
    ["Complete a multipart upload", "s3:PutObject", () => samples.complete(multipart, parts)],
    ["Read the same bytes back", "s3:GetObject", readBack],
  ];

  async function assertMissing(): Promise<void> {
    if (await objects.stat(key))
      throw new Error("The store claims to have an object that was never written.");
  }

  async function sendParts(): Promise<void> {
    multipart = await samples.begin({ ...samples.object(key), label: { uploadId: id, stamp: "doctor" } });
    for (const chunk of chunks) parts.push(await samples.send(multipart, parts.length + 1, chunk));
  }

  async function readBack(): Promise<void> {
    if (!(await samples.holds(key, Buffer.concat(chunks)))) {
      throw new Error("The store returned other bytes than it was given.");
    }
    if ((await objects.stat(key))?.label?.uploadId !== id) {
      throw new Error("The store dropped the object's metadata.");
    }
  }
}
