import { expect, test } from "vitest";
import { MiB, seededFile } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";
import { startCluster, uploadByCommand } from "./cluster.ts";

// S3 lists 1,000 parts at a time.
test("a file of over 1,000 parts is stored exactly", { timeout: 1_200_000 }, async () => {
  const { a, s3, store, ...cluster } = await startCluster({ PARTWAY_PART_SIZE: "5MiB" });
  defer(store.remove);
  const file = await seededFile(1000 * 5 * MiB + 1);

  await cluster.expectStored(await uploadByCommand(file.path, a.url), file);
  expect(s3.count("UploadPart")).toBe(1001);
  await cluster.expectNoLeftovers();
});
