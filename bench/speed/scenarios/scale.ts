import { GiB, MiB } from "../../../test/support/bytes.ts";
import { PARTWAY, startContestant } from "../contestants.ts";
import { type Content, makeFile } from "../files.ts";
import { measure, per } from "../measure.ts";
import type { Work } from "../processes/sender.ts";
import { format, inTurns, type Runner, ratio, type Table } from "../results.ts";
import { type Rig, scoped } from "../rig.ts";
import { PART_SIZE } from "../servers.ts";
import { joinDigests } from "../sink.ts";
import { openStore } from "../stores.ts";

const TIME = "s/GiB";
const PEAK = "peak MiB";

/** A file ten times as large. */
export async function* longer(rig: Rig): AsyncGenerator<Table> {
  // Copies of one file, so that the disk's size and speed play no part.
  const file = await makeFile(Math.ceil((GiB * rig.scale) / 8 / PART_SIZE) * PART_SIZE);
  const [one, ten] = [8, 80].map((copies) => {
    const content = joinDigests(Array(copies).fill(file));
    const work = { paths: [file.path], copies };
    return onFreshNode(rig, `${format(content.size / GiB)} GiB`, work, content, { paths: [file.path] }, file);
  });
  const samples = await inTurns(rig.rounds, [one, ten]);
  yield {
    title: "Ten times the bytes, into the sink",
    samples,
    checks: [
      { ...ratio(samples, TIME, ten.name, one.name), atMost: 1.15 },
      ratio(samples, PEAK, ten.name, one.name),
    ],
  };
}

/** Ten times as many clients, all at once, each on its own connection. */
export async function* crowd(rig: Rig): AsyncGenerator<Table> {
  const file = await makeFile(2 * MiB);
  const count = Math.ceil(100 * rig.scale);
  const work = (lanes: number): Work => ({ paths: Array(lanes).fill(file.path), lanes, apart: true });
  const [one, ten] = [count, 10 * count].map((lanes) =>
    onFreshNode(rig, `${lanes} clients`, work(lanes), file, work(count), file),
  );
  const samples = await inTurns(rig.rounds, [one, ten]);
  yield {
    title: "Ten times the clients, 2 MiB each, into the sink",
    samples,
    checks: [
      { ...ratio(samples, TIME, ten.name, one.name), atMost: 1.15 },
      ratio(samples, PEAK, ten.name, one.name),
    ],
  };
}

/** A new node for each run, so that the peak of its memory is that run's. */
function onFreshNode(
  rig: Rig,
  name: string,
  work: Work,
  content: Content,
  warmUp: Work,
  warmUpContent: Content,
): Runner {
  async function run() {
    const store = await openStore("sink", rig.s3);
    const partway = await startContestant(PARTWAY, store.bucket, rig);
    await measure(partway, store, warmUp, () => warmUpContent);
    const { seconds, cpu, peak, requests } = await measure(partway, store, work, () => content);
    const gibibytes = (work.paths.length * content.size) / GiB;
    return {
      [TIME]: seconds / gibibytes,
      "server CPU s/GiB": per(cpu, gibibytes),
      [PEAK]: per(peak, MiB),
      "S3 requests/file": per(requests, work.paths.length),
    };
  }
  return { name, run: () => scoped(run) };
}
