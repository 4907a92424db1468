import { createReadStream } from "node:fs";
import { PassThrough } from "node:stream";
import { Upload, type UploadOptions } from "tus-js-client";
import { expect, test } from "vitest";
import { MiB, seededFile } from "../support/bytes.ts";
import { doomedCluster, SIZE } from "./outage.ts";

test.each<[string, UploadOptions, number]>([
  ["its defaults", {}, 1],
  ["100 kB chunks", { chunkSize: 100_000 }, 1],
  ["three partials and their final", { parallelUploads: 3 }, 4],
  ["a deferred length", { uploadLengthDeferred: true, chunkSize: 2 * MiB }, 1],
])("tus-js-client with %s outlives a SIGKILL and a SIGTERM", async (_, options, creations) => {
  const cluster = await doomedCluster();
  const file = await seededFile(SIZE + 12_345);
  const stream = createReadStream(file.path);
  const methods: string[] = [];
  const uploaded = new Promise((onSuccess, onError) => {
    new Upload(options.uploadLengthDeferred ? stream.pipe(new PassThrough()) : stream, {
      ...options,
      endpoint: cluster.endpoint,
      headers: { authorization: `Bearer ${cluster.token}` },
      metadata: { filename: file.name },
      onBeforeRequest: (request) => void methods.push(request.getMethod()),
      onSuccess,
      onError,
    }).start();
  });
  await Promise.all([uploaded, cluster.killAndDrain()]);
  expect(methods.filter((method) => method === "POST")).toHaveLength(creations);
  expect(methods).toContain("HEAD");
  await cluster.expectOnly(file);
});
