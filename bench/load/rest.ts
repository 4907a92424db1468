import { setTimeout as sleep } from "node:timers/promises";
import { until } from "../../infra/until.ts";
import { keysInUse, whatRemains } from "../../test/chaos/aftermath.ts";
import { sendByTus } from "../../test/chaos/tus-client.ts";
import { startBackend } from "../../test/jobs/backend.ts";
import { MiB, seededBytes } from "../../test/support/bytes.ts";
import { connectWire } from "../../test/support/wire.ts";
import type { Check } from "../support/checks.ts";
import { inMiB, startRig } from "./rig.ts";
import { PATIENCE, sendNatively } from "./senders.ts";

const UPLOADS = 20_000;
/** Before the first reading, so that it includes what is loaded and compiled on first use. */
const WARM_UP = 1000;
const AT_ONCE = 32;
const SIZE = 2000;
/** Longer than idle connections to S3 and to the backend are kept. */
const QUIET = 6000;

/** Less than 200 bytes an upload. */
const MOST_GROWTH = 4 * MiB;

type Reading = Record<"heapUsed" | "arrayBuffers" | "handles" | "files", number>;

/** 20,000 uploads, each on a connection of its own. One in ten is by tus, and one in ten is left half-way. */
export const rest: Check = async (bucket) => {
  const backend = await startBackend();
  const rig = await startRig(bucket, {
    NODE_OPTIONS: `--expose-gc --import ${new URL("probe.js", import.meta.url)}`,
    PARTWAY_WEBHOOK_URL: backend.url,
    PARTWAY_WEBHOOK_SECRET: backend.secret,
    PARTWAY_UPLOAD_TTL: "10s",
    PARTWAY_RETENTION: "5s",
  });
  const { node } = rig;
  const pool = seededBytes(SIZE + WARM_UP + UPLOADS);

  async function visit(index: number) {
    const bytes = pool.subarray(index, index + SIZE);
    if (index % 10 === 0) return leaveHalfWay(node.url, bytes);
    const options = { headers: { connection: "close" } };
    const uploading =
      index % 10 === 1
        ? sendByTus(node.url, bytes, options, AbortSignal.timeout(PATIENCE))
        : sendNatively(node.url, new Blob([bytes]));
    await rig.expectStored(uploading, bytes);
  }
  let next = 0;
  async function visitUpTo(end: number) {
    const lane = async () => {
      while (next < end) await visit(next++);
    };
    await Promise.all(Array.from({ length: AT_ONCE }, lane));
  }
  async function read(): Promise<Reading> {
    await sleep(QUIET);
    const start = node.stdout().length;
    node.kill("SIGUSR2");
    const [line] = await until(() => /\{"msg":"probe".*\}/.exec(node.stdout().slice(start)));
    return JSON.parse(line);
  }
  const heard = () => new Set(backend.calls.map(({ id }) => id)).size;

  await visitUpTo(WARM_UP);
  await until(() => heard() === WARM_UP, { timeout: PATIENCE, interval: 500 });
  const before = await read();
  await visitUpTo(WARM_UP + UPLOADS);
  const keys = await whatRemains(() => keysInUse(rig.redisUrl), PATIENCE);
  const after = await read();

  const held = ({ heapUsed, arrayBuffers }: Reading) => heapUsed + arrayBuffers;
  const objects = (await bucket.keys()).length;
  rig.demand(held(after) - held(before) <= MOST_GROWTH, "The heap has grown.");
  rig.demand(after.handles <= before.handles && after.files <= before.files, "Handles are still open.");
  rig.demand(keys.length === 0, `Redis still holds ${keys.length} keys, such as ${keys[0]}.`);
  rig.demand(heard() === next, `${heard()} of ${next} endings were announced.`);
  rig.demand(objects === (next * 9) / 10, `The bucket holds ${objects} objects.`);
  return rig.verdict({
    "MiB of heap and buffers, before": inMiB(held(before)),
    "MiB of heap and buffers, after": inMiB(held(after)),
    "handles, before": before.handles,
    "handles, after": after.handles,
    "file descriptors, before": before.files,
    "file descriptors, after": after.files,
    "Redis keys of uploads and jobs, after": keys.length,
  });
};

async function leaveHalfWay(url: string, bytes: Buffer): Promise<void> {
  const { socket, open, ask } = await connectWire(url);
  const { upload } = await open({ size: bytes.length });
  await ask("chunk", { id: upload.id, offset: 0, data: bytes.subarray(0, bytes.length / 2) });
  socket.io.engine.close();
}
