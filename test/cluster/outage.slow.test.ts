import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { startLocalRedis } from "../../infra/services/redis.ts";
import { balance } from "../support/balancer.ts";
import { MiB, seededBytes, seededFile } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";
import { tcpProxy } from "../support/tcp-proxy.ts";
import { until } from "../support/until.ts";
import { PART, startCluster, untilUpload, uploadByCommand } from "./cluster.ts";
import { newFile, Sender } from "./sender.ts";

test.for([
  ["before Complete reaches the store", "hold"],
  ["before it hears that Complete worked", "holdReply"],
])("an upload finishes with no client when its node dies %s", async ([, fault]) => {
  const { a, b, s3, ...cluster } = await startCluster();
  const file = newFile(seededBytes(PART + MiB));
  const complete = s3[fault]("CompleteMultipartUpload", { times: 1 });
  const sender = await Sender.open(a, file);
  const finishing = sender.finish().catch((error) => error);
  await until(() => complete.caught[0] && (fault === "hold" || complete.caught[0].status));
  await a.stop();
  expect(await finishing).toBeInstanceOf(Error);

  await cluster.expectStored(
    await untilUpload(b, sender.id, ({ state }) => state !== "finishing"),
    file.bytes,
  );
  await cluster.expectNoLeftovers();
});

test("while S3 answers 500, then 503, for 20 s, the node holds the client back, and then finishes", async () => {
  const { a, s3, ...cluster } = await startCluster();
  const file = await seededFile(320 * MiB);
  const network = await tcpProxy(a.url);
  const uploading = uploadByCommand(file.path, network.url);
  await network.afterBytes(3 * PART);

  for (const status of [500, 503]) {
    const fault = s3.fail(() => true, { status });
    await sleep(10_000);
    fault.release();
    expect(fault.caught.length).toBeGreaterThan(0);
    expect((await fetch(`${a.url}/healthz`)).status).toBe(200);
  }
  // The node can hold no more than it has let the client send.
  expect(network.bytes.up).toBeLessThan(3 * PART + 48 * MiB);

  await cluster.expectStored(await uploading, file);
  await cluster.expectNoLeftovers();
});

test.each([
  ["keeps its data", ["--appendonly", "yes"]],
  ["loses its data", []],
])("an upload finishes through a restart of Redis that %s", async (_, args) => {
  const redis = await startLocalRedis(args);
  defer(redis.stop);
  const { a, b, s3, ...cluster } = await startCluster({ PARTWAY_REDIS_URL: redis.url });
  const file = await seededFile(4 * PART);
  const network = await tcpProxy((await balance(a, b)).url);
  const stalled = network.afterBytes(2.5 * PART, () => network.stall());
  const uploading = uploadByCommand(file.path, network.url);
  await stalled;
  await until(() => s3.requests.some(({ partNumber, status }) => partNumber === 2 && status));

  await redis.kill();
  network.resume();
  await until(() => s3.count("UploadPart") > 2);
  await redis.restart();

  await cluster.expectStored(await uploading, file);
  expect([a.running(), b.running()]).toEqual([true, true]);
  await cluster.expectNoLeftovers();
});
