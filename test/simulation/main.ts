import { fork } from "node:child_process";
import { once } from "node:events";
import { Command, InvalidArgumentError, Option } from "commander";
import { load, MUTATIONS } from "./build.ts";

function count(text: string) {
  if (!/^\d{1,9}$/.test(text)) throw new InvalidArgumentError("Expected a whole number.");
  return Number(text);
}

const { schedules, from, jobs, replay, without, keepGoing } = new Command("npm run simulate --")
  .description("Checks the upload rules' promises under seeded schedules of faults.")
  .option("--schedules <count>", "how many to run", count, 100_000)
  .option("--from <seed>", "the first seed", count, 0)
  .option("--jobs <count>", "how many processes share the seeds", count, 1)
  .option("--replay <seed>", "run one schedule, and print each of its steps", count)
  .option("--keep-going", "do not stop at the first broken promise")
  .addOption(
    new Option("--without <safeguard>", "take one out, to see it missed").choices(Object.keys(MUTATIONS)),
  )
  .parse()
  .opts();

type Counts = Record<string, number>;

/** The figures of a run. Each check is in `due` and in `excused`. */
const sums: Record<"totals" | "seen" | "due" | "excused", Counts> = {
  totals: { schedules: 0, steps: 0, broken: 0 },
  seen: {},
  due: {},
  excused: {},
};

function add(counts: Counts, name: string, more: number) {
  counts[name] = (counts[name] ?? 0) + more;
}

async function runHere(first: number, total: number) {
  const runSchedule = await load(MUTATIONS[without]);
  const { totals } = sums;
  // Most of an error's cost is its stack, and only a replay shows it.
  if (replay === undefined) Error.stackTraceLimit = 0;
  while (totals.schedules < total && (totals.broken === 0 || keepGoing)) {
    const seed = first + totals.schedules++;
    const { steps, seen, tally, breach } = await runSchedule(
      seed,
      MUTATIONS[without]?.focus,
      replay === undefined ? undefined : console.log,
    );
    totals.steps += steps;
    for (const name of seen) add(sums.seen, name, 1);
    for (const [check, { due, excused }] of tally) {
      add(sums.due, check, due);
      add(sums.excused, check, excused);
    }
    if (breach) {
      totals.broken++;
      console.log(`Broken: ${breach}. See it with --replay ${seed}${without ? ` --without ${without}` : ""}`);
    }
    if (totals.schedules % 5000 === 0) console.error(`${totals.schedules} of ${total} from ${first}`);
  }
}

/** Gives each process a run of seeds, and sums their figures. */
async function runInJobs() {
  const startOf = (job: number) => from + Math.floor((schedules * job) / jobs);
  const run = async (_: unknown, job: number) => {
    const share = ["--jobs", 1, "--from", startOf(job), "--schedules", startOf(job + 1) - startOf(job)];
    const child = fork(process.argv[1], [...process.argv.slice(2), ...share.map(String)]);
    process.once("exit", () => child.kill());
    child.on("message", (figures: typeof sums) => {
      for (const [kind, counts] of Object.entries(figures))
        for (const [name, more] of Object.entries(counts)) add(sums[kind], name, more);
    });
    const [code] = await once(child, "close");
    if (code !== 0) throw new Error(`The job that began at seed ${startOf(job)} has died.`);
  };
  await Promise.all(Array.from({ length: jobs }, run));
}

function report() {
  const { totals, seen, due, excused } = sums;
  for (const name of Object.keys(seen).sort()) console.log(`${name}: ${seen[name]}`);
  for (const check of Object.keys(due).sort()) {
    const share = ((100 * excused[check]) / due[check]).toFixed(2).padStart(6);
    console.log(`Excused ${share}%: ${check} (${excused[check]} of ${due[check]})`);
  }
  const time = Math.round(process.uptime());
  console.log(`${totals.schedules} schedules, ${totals.steps} steps, ${totals.broken} broken, ${time} s`);
  process.exitCode = totals.broken > 0 ? 1 : 0;
}

if (replay !== undefined) await runHere(replay, 1);
else await (jobs > 1 ? runInJobs() : runHere(from, schedules));
if (process.send) process.send(sums);
else report();
