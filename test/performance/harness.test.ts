import { PutObjectCommand } from "@aws-sdk/client-s3";
import { expect, test } from "vitest";
import { makeFile } from "../../bench/speed/files.ts";
import { ratio, render } from "../../bench/speed/results.ts";
import { openStore } from "../../bench/speed/stores.ts";
import { seededBytes } from "../support/bytes.ts";
import { s3Bucket } from "../support/services.ts";

test.each(["s3", "sink"] as const)("the benchmark notices a wrong byte in %s", async (name) => {
  const store = await openStore(name, await s3Bucket());
  const file = await makeFile(20_000);
  const { client, bucket: Bucket } = store.bucket;
  const Body = seededBytes(file.size);
  await client.send(new PutObjectCommand({ Bucket, Key: "whole", Body }));
  await store.verify(["whole"], () => file);

  Body[777] ^= 1;
  await client.send(new PutObjectCommand({ Bucket, Key: "damaged", Body }));
  await expect(store.verify(["damaged"], () => file)).rejects.toThrow("damaged does not hold the bytes");
});

test("the report shows medians, spread and a missed target", () => {
  const samples = new Map([
    ["ours", [{ speed: 9 }, { speed: 1 }, { speed: 2 }]],
    ["theirs", [{ speed: 3 }, { speed: 5 }]],
  ]);
  const checks = [{ ...ratio(samples, "speed", "ours", "theirs"), atLeast: 1 }];
  const report = render({ title: "Speed", samples, checks }).replace(/ +/g, " ");
  expect(report).toContain("| ours | 2 (1–9) |");
  expect(report).toContain("| speed: ours / theirs | 0.50 | ≥ 1 | **missed** |");
});
