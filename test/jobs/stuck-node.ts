// A process that adds a job, starts it and never finishes it. SIGTERM closes its jobs and nothing more.
import { ONCE, openJobs } from "./open-jobs.ts";

const jobs = openJobs(JSON.parse(process.argv[2]));
const alive = setInterval(() => {}, 1000);
process.on("SIGTERM", async () => {
  await jobs.close();
  clearInterval(alive);
});

const queue = jobs.queue("work", ONCE);
await queue.add("a", "data");
queue.process((_data, { signal }) => {
  console.log("running");
  return new Promise((_resolve, reject) => signal.addEventListener("abort", reject));
});
