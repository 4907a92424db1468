import { setTimeout as sleep } from "node:timers/promises";
import { activeOn } from "../../test/chaos/fleet.ts";
import { sendByTus } from "../../test/chaos/tus-client.ts";
import { MiB, seededBytes } from "../../test/support/bytes.ts";
import type { Check } from "../support/checks.ts";
import { inMiB, startRig } from "./rig.ts";
import { PATIENCE, sendNatively } from "./senders.ts";

const LIMIT = 20;
const CLIENTS = 300;
const SIZE = MiB;

/** Fifteen times as many clients as the node admits, all at once, half of them by tus. */
export const admission: Check = async (bucket) => {
  const rig = await startRig(bucket, { PARTWAY_MAX_UPLOADS: `${LIMIT}` });
  const { url } = rig.node;
  const pool = seededBytes(SIZE + CLIENTS);
  const told = { native: new Set<number>(), tus: new Set<number>() };

  function send(bytes: Buffer<ArrayBuffer>, index: number): Promise<string> {
    if (index % 2 === 0) {
      return sendNatively(url, new Blob([bytes]), (task) =>
        task.on("state", () => task.reason?.code === "busy" && told.native.add(index)),
      );
    }
    const onAfterResponse = (_request, response) => {
      if (response.getStatus() === 423 && response.getHeader("retry-after")) told.tus.add(index);
    };
    return sendByTus(url, bytes, { onAfterResponse }, AbortSignal.timeout(PATIENCE));
  }
  const files = Array.from({ length: CLIENTS }, (_, index) => pool.subarray(index, index + SIZE));
  const finished = Promise.all(files.map((bytes, index) => rig.expectStored(send(bytes, index), bytes)));

  let mostAtOnce = 0;
  do mostAtOnce = Math.max(mostAtOnce, await activeOn(rig.node));
  while (!(await Promise.race([finished, sleep(100)])));

  rig.demand(mostAtOnce <= LIMIT, `The node took ${mostAtOnce} uploads at once.`);
  rig.demand(told.native.size > 0 && told.tus.size > 0, "Clients of one kind were never told to wait.");
  return rig.verdict({
    clients: CLIENTS,
    "admission limit": LIMIT,
    "most uploads at once": mostAtOnce,
    "native clients told to wait": told.native.size,
    "tus clients told to wait": told.tus.size,
    "MiB resident, peak": inMiB(rig.node.peakMemory()),
  });
};
