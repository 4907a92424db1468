import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { MiB, seededBytes, seededFile } from "../support/bytes.ts";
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
