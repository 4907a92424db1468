import { Command, InvalidArgumentError, Option } from "commander";
import { load, MUTATIONS } from "./build.ts";
import type { Tally } from "./excuses.ts";

function count(text: string) {
  if (!/^\d{1,9}$/.test(text)) throw new InvalidArgumentError("Expected a whole number.");
  return Number(text);
}

const { schedules, from, replay, without, keepGoing } = new Command("npm run simulate --")
  .description("Checks the upload rules' promises under seeded schedules of faults.")
  .option("--schedules <count>", "how many to run", count, 100_000)
  .option("--from <seed>", "the first seed", count, 0)
  .option("--replay <seed>", "run one schedule, and print each of its steps", count)
  .option("--keep-going", "do not stop at the first broken promise")
  .addOption(
    new Option("--without <safeguard>", "take one out, to see it missed").choices(Object.keys(MUTATIONS)),
  )
  .parse()
  .opts();

const runSchedule = await load(MUTATIONS[without]);
const [first, total] = replay === undefined ? [from, schedules] : [replay, 1];
// Most of an error's cost is its stack, and only a replay shows it.
if (replay === undefined) Error.stackTraceLimit = 0;
const seen = new Map<string, number>();
const tally: Tally = new Map();
let [run, steps, breaches] = [0, 0, 0];

while (run < total && (breaches === 0 || keepGoing)) {
  const seed = first + run++;
  const result = await runSchedule(seed, replay === undefined ? undefined : console.log);
  steps += result.steps;
  for (const name of result.seen) seen.set(name, (seen.get(name) ?? 0) + 1);
  for (const [check, { due, excused }] of result.tally) {
    const sum = tally.get(check) ?? { due: 0, excused: 0 };
    tally.set(check, { due: sum.due + due, excused: sum.excused + excused });
  }
  if (result.breach) {
    breaches++;
    console.log(
      `Broken: ${result.breach}. See it with --replay ${seed}${without ? ` --without ${without}` : ""}`,
    );
  }
  if (run % 2000 === 0) console.error(`${run} of ${total}`);
}

console.log(
  [...seen]
    .sort()
    .map(([name, times]) => `${name}: ${times}`)
    .join("\n"),
);
for (const [check, { due, excused }] of [...tally].sort()) {
  console.log(`Excused ${((100 * excused) / due).toFixed(2).padStart(6)}%: ${check} (${excused} of ${due})`);
}
console.log(`${run} schedules, ${steps} steps, ${breaches} broken, ${Math.round(process.uptime())} s`);
process.exitCode = breaches > 0 ? 1 : 0;
