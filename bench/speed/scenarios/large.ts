import { GiB, MiB } from "../../../test/support/bytes.ts";
import {
  type Contestant,
  DIRECT,
  PARTWAY,
  PARTWAY_TUS,
  startContestants,
  TUS_NODE,
  TUSD,
} from "../contestants.ts";
import { type File, makeFile } from "../files.ts";
import { measure, per } from "../measure.ts";
import { format, inTurns, ratio, type Table } from "../results.ts";
import { type Rig, scoped } from "../rig.ts";
import { openStore, STORES, type StoreName } from "../stores.ts";

const SPEED = "MiB/s";
const CPU = "server CPU s/GiB";

/** One large file from a Node client. */
export async function* large(rig: Rig): AsyncGenerator<Table> {
  for (const name of rig.stores) yield await scoped(() => into(name, rig));
}

async function into(storeName: StoreName, rig: Rig): Promise<Table> {
  const store = await openStore(storeName, rig.s3);
  const contestants = await startContestants(store.bucket, rig);
  const file = await makeFile((storeName === "sink" ? 512 : 256) * MiB * rig.scale);
  async function send(contestant: Contestant, file: File) {
    const { seconds, cpu, peak } = await measure(contestant, store, { paths: [file.path] }, () => file);
    return {
      [SPEED]: file.size / MiB / seconds,
      [CPU]: per(cpu, file.size / GiB),
      "peak MiB": per(peak, MiB),
    };
  }

  // A first round warms them up, and does not count.
  for (const contestant of contestants) await send(contestant, file);
  const samples = await inTurns(
    rig.rounds,
    contestants.map((contestant) => ({ name: contestant.name, run: () => send(contestant, file) })),
  );
  return {
    title: `One file of ${format(file.size / MiB)} MiB into ${STORES[storeName]}`,
    samples,
    charted: storeName === "s3" ? [SPEED, CPU] : [SPEED],
    checks: [PARTWAY, PARTWAY_TUS].flatMap((ours) => [
      { ...ratio(samples, SPEED, ours, TUSD), atLeast: 1 },
      { ...ratio(samples, SPEED, ours, TUS_NODE), atLeast: 1 },
      { ...ratio(samples, SPEED, ours, DIRECT), atLeast: 0.9 },
      { ...ratio(samples, CPU, ours, TUS_NODE), atMost: 0.7 },
      ratio(samples, CPU, ours, TUSD),
    ]),
  };
}
