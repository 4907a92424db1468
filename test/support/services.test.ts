import { CreateMultipartUploadCommand, PutObjectCommand } from "@aws-sdk/client-s3";
import { expect, test } from "vitest";
import { s3Bucket } from "./services.ts";

// Other tests trust these listings to be empty only when nothing is left.
test("a bucket shows its own objects and open multipart uploads", async () => {
  const [used, other] = await Promise.all([s3Bucket(), s3Bucket()]);
  await used.client.send(new PutObjectCommand({ Bucket: used.bucket, Key: "whole", Body: "bytes" }));
  await used.client.send(new CreateMultipartUploadCommand({ Bucket: used.bucket, Key: "open" }));

  expect(String(await used.read("whole"))).toBe("bytes");
  expect(await used.keys()).toEqual(["whole"]);
  expect(await used.openMultiparts()).toEqual(["open"]);
  expect([await other.keys(), await other.openMultiparts()]).toEqual([[], []]);
});
