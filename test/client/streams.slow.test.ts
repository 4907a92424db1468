import { expect, test } from "vitest";
import { startNode } from "../release/versions.ts";
import { MiB, seededBytes } from "../support/bytes.ts";
import { launchChromium } from "../support/chromium.ts";
import { JWT_SECRET, sharedStores } from "../support/gateway.ts";
import { built } from "../support/services.ts";
import { until } from "../support/until.ts";
import { rig } from "./rig.ts";

test("a stream survives SIGKILL of its node, and is never read far past what is stored", async () => {
  const { options, bucket, redis } = await sharedStores();
  const doomed = await startNode("current", {
    ...bucket.env,
    PARTWAY_REDIS_URL: redis.url,
    PARTWAY_REDIS_PREFIX: redis.prefix,
    PARTWAY_JWT_SECRET: JWT_SECRET,
  });
  const { gateway, proxy, client, expectStored } = await rig(options);
  proxy.target = doomed.url;
  const bytes = seededBytes(100 * MiB);
  let mostHeld = 0;
  async function* source() {
    for (let at = 0; at < bytes.length; at += MiB) {
      if (at > 0) mostHeld = Math.max(mostHeld, at - task.progress.stored);
      yield bytes.subarray(at, at + MiB);
    }
  }
  const task = client().upload(source());
  await proxy.afterBytes(61 * MiB, () => {
    proxy.target = gateway.url;
    doomed.kill("SIGKILL");
  });
  await expectStored(await task.done, bytes);
  expect(task.resumedFrom).toBeGreaterThan(0);
  expect(mostHeld).toBeLessThanOrEqual(50 * MiB);
});

test("Chromium uploads a recording while it is made, through a cut", async () => {
  await built();
  const { proxy, token, expectStored } = await rig();
  const page = await (await launchChromium()).newPage();
  await page.goto(`${proxy.url}/healthz`);
  await page.evaluate(`(async () => {
    const { createClient } = await import("/partway/client.js");
    const pen = document.createElement("canvas").getContext("2d");
    setInterval(() => pen.fillRect(Math.random() * 300, Math.random() * 150, 9, 9), 30);
    window.recorder = new MediaRecorder(pen.canvas.captureStream());
    window.pieces = [];
    const recording = new ReadableStream({
      start(controller) {
        recorder.ondataavailable = ({ data }) => (pieces.push(data), controller.enqueue(data));
        recorder.onstop = () => controller.close();
        recorder.start(100);
      },
    });
    window.task = createClient({ token: "${token}" }).upload(recording, { name: "a.webm", type: "video/webm" });
  })()`);
  const reach = (condition: string) => until(() => page.evaluate(condition));
  await reach("task.progress.received > 1000");
  proxy.cut();
  await reach("task.resumedFrom > 0 && task.progress.received > task.resumedFrom");
  const { id } = await page.evaluate<{ id: string }>("recorder.stop(), task.done");

  const recorded = await page.evaluate<number[]>(
    "new Blob(pieces).arrayBuffer().then((all) => [...new Uint8Array(all)])",
  );
  await expectStored({ id }, Buffer.from(recorded));
});
