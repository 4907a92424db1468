// `npm run chaos [-- --seed 1 --uploads 1000 --faults 200 --only storm]`: see CONTRIBUTING.md.
import { randomInt } from "node:crypto";
import { mkdtemp, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { runChecks } from "../../bench/support/checks.ts";
import { amnesia } from "./amnesia.ts";
import { forgetting } from "./forgetting.ts";
import { storm } from "./storm.ts";
import { takeover } from "./takeover.ts";

const { values } = parseArgs({
  options: {
    seed: { type: "string", default: `${randomInt(1, 1_000_000)}` },
    uploads: { type: "string", default: "1000" },
    faults: { type: "string", default: "200" },
    only: { type: "string" },
  },
});
const [seed, uploads, faults] = (["seed", "uploads", "faults"] as const).map((name) => {
  if (!/^[1-9]\d*$/.test(values[name])) throw new Error(`--${name} takes a whole number, 1 or more.`);
  return Number(values[name]);
});

async function withLogs({ world, figures }) {
  if (world.broken.length > 0) {
    const folder = await mkdtemp(join(tmpdir(), "partway-chaos-"));
    for (const node of world.fleet.everyNode) {
      await writeFile(join(folder, `${node.pid}.log`), node.stdout() + node.stderr());
    }
    await writeFile(join(folder, "s3.log"), world.s3.requests.map((each) => JSON.stringify(each)).join("\n"));
    await writeFile(join(folder, "clients.log"), world.diary.join("\n"));
    console.log(`The logs of the nodes, the native clients and S3 are in ${folder}.`);
  }
  return { figures, broken: world.broken };
}

console.log(`Seed ${seed}`);
const log = (line: string) => console.log(`${new Date().toISOString().slice(11, 19)} ${line}`);
await runChecks(
  {
    storm: (bucket) => storm(bucket, { seed, uploads, faults, log }).then(withLogs),
    amnesia: (bucket) => amnesia(bucket, { seed, uploads: 12 }).then(withLogs),
    forgetting: (bucket) => forgetting(bucket, { seed, rounds: 8, uploads: 21 }).then(withLogs),
    takeover,
  },
  values.only,
);
