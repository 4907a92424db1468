import { setTimeout as sleep } from "node:timers/promises";
import { until } from "../../infra/until.ts";
import { sendByTus } from "../../test/chaos/tus-client.ts";
import { MiB, seededBytes } from "../../test/support/bytes.ts";
import { s3Proxy } from "../../test/support/s3-proxy.ts";
import type { Check } from "../support/checks.ts";
import { inMiB, startRig } from "./rig.ts";
import { PATIENCE, sendNatively } from "./senders.ts";

/** Together they have four times the memory budget to send. */
const CLIENTS = 16;
const SIZE = 64 * MiB;
const STALL = 60_000;
/** By then the budget has filled. */
const FILLED = 20_000;

const MOST_GROWTH = 16 * MiB;
const MOST_MEMORY = 512 * MiB;

/** S3 takes requests and answers none for a minute, while fast clients, half of them by tus, keep trying. */
export const stall: Check = async (bucket) => {
  const s3 = await s3Proxy(bucket.endpoint);
  const rig = await startRig(bucket, { PARTWAY_S3_ENDPOINT: s3.endpoint });
  const { url } = rig.node;
  const bytes = seededBytes(SIZE);
  const file = new Blob([bytes]);
  const uploads = Array.from({ length: CLIENTS }, (_, index) =>
    index % 2 === 0 ? sendNatively(url, file) : sendByTus(url, bytes, {}, AbortSignal.timeout(PATIENCE)),
  );
  const finished = Promise.all(uploads.map((upload) => rig.expectStored(upload, bytes)));

  await until(() => s3.count("CreateMultipartUpload") > 0);
  const fault = s3.hold(() => true);
  const end = Date.now() + STALL;
  await sleep(FILLED);
  const filled = rig.resident();
  let highest = filled;
  for (; Date.now() < end; await sleep(250)) highest = Math.max(highest, rig.resident());
  fault.release();
  await finished;

  const peak = rig.node.peakMemory();
  rig.demand(highest - filled <= MOST_GROWTH, `Memory grew by ${inMiB(highest - filled)} MiB in the stall.`);
  rig.demand(peak <= MOST_MEMORY, `The node grew to ${inMiB(peak)} MiB.`);
  return rig.verdict({
    "MiB resident, 20 s into the stall": inMiB(filled),
    "MiB resident, highest from then to 60 s": inMiB(highest),
    "MiB resident, peak with the recovery": inMiB(peak),
  });
};
