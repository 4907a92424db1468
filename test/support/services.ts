import { randomBytes } from "node:crypto";
import { inject } from "vitest";
import { type Bucket, openBucket } from "../../infra/services/bucket.ts";

export type { Bucket };

/** A fresh, empty bucket on the run's S3 server. */
export async function s3Bucket(): Promise<Bucket> {
  const response = await fetch(inject("bucketDesk"), { method: "POST" });
  if (!response.ok) throw new Error(await response.text());
  const { bucket, ...access } = await response.json();
  return openBucket(access, bucket);
}

/** A key prefix that no other test uses, on the run's Redis. */
export function redisSpace(): { url: string; prefix: string } {
  const { url, prefix } = inject("redis");
  return { url, prefix: `${prefix}-${randomBytes(6).toString("hex")}` };
}
