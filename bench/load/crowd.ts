import { setTimeout as sleep } from "node:timers/promises";
import { until } from "../../infra/until.ts";
import { activeOn } from "../../test/chaos/fleet.ts";
import { KiB, MiB, seededBytes } from "../../test/support/bytes.ts";
import type { Check } from "../support/checks.ts";
import { inMiB, startRig } from "./rig.ts";
import { sendNatively, trickleByTus, trickleNatively } from "./senders.ts";

const SLOW_UPLOADS = 2000;
const SLOW_RATE = 8 * KiB;
/** Together twice the memory budget and more, so the node cannot get by on holding everything. */
const SLOW_SIZE = 512 * KiB;
/** Connections, and then first bytes, are spread over this long. */
const RAMP = 10_000;
const FAST_SIZE = 128 * MiB;
/** Keeps what the fast uploads store within what the test's S3 can hold. */
const MOST_FAST_FILES = 24;

const MOST_MEMORY = 512 * MiB;
const LONGEST_PAUSE = 10_000;

/** 2,000 slow uploads at once, half of them by tus, and one fast upload beside them. */
export const crowd: Check = async (bucket) => {
  const rig = await startRig(bucket);
  const { url } = rig.node;
  const idle = rig.resident();
  const pool = seededBytes(FAST_SIZE);
  const fastFile = new Blob([pool]);

  const active = () => activeOn(rig.node).catch(() => 0);
  const allOpen = until(async () => (await active()) === SLOW_UPLOADS, { timeout: 55_000, interval: 500 });
  const slow = Array.from({ length: SLOW_UPLOADS }, (_, index) => {
    const bytes = pool.subarray(index, index + SLOW_SIZE);
    const trickle = index % 2 === 0 ? trickleNatively : trickleByTus;
    const inTurn = () => sleep((index * RAMP) / SLOW_UPLOADS);
    const pace = { go: allOpen.then(inTurn), rate: SLOW_RATE };
    return { bytes, id: inTurn().then(() => trickle(url, bytes, pace)) };
  });
  let crowded = true;
  void Promise.allSettled(slow.map(({ id }) => id)).then(() => {
    crowded = false;
  });
  await allOpen;
  await sleep(RAMP);

  const fast = { ids: [] as Promise<string>[], longestPause: 0, time: 0 };
  async function sendFast() {
    const start = performance.now();
    while (crowded && fast.ids.length < MOST_FAST_FILES) {
      let movedAt = performance.now();
      const id = sendNatively(url, fastFile, (task) =>
        task.on("progress", () => {
          fast.longestPause = Math.max(fast.longestPause, performance.now() - movedAt);
          movedAt = performance.now();
        }),
      );
      fast.ids.push(id);
      await id.catch(() => {});
    }
    fast.time = performance.now() - start;
  }
  let mostAtOnce = 0;
  async function count() {
    for (; crowded; await sleep(2000)) mostAtOnce = Math.max(mostAtOnce, await active());
  }
  await Promise.all([sendFast(), count()]);

  for (const { id, bytes } of slow) await rig.expectStored(id, bytes);
  for (const id of fast.ids) await rig.expectStored(id, pool);
  const peak = rig.node.peakMemory();
  rig.demand(mostAtOnce >= SLOW_UPLOADS, `Only ${mostAtOnce} uploads were open at once.`);
  rig.demand(peak <= MOST_MEMORY, `The node grew to ${inMiB(peak)} MiB.`);
  rig.demand(fast.longestPause <= LONGEST_PAUSE, "The fast upload stood still for over 10 s.");
  return rig.verdict({
    "most uploads at once": mostAtOnce,
    "MiB resident, idle": inMiB(idle),
    "MiB resident, peak": inMiB(peak),
    "fast upload, MiB/s": inMiB((fast.ids.length * FAST_SIZE * 1000) / fast.time),
    "fast upload, longest pause in ms": Math.round(fast.longestPause),
  });
};
