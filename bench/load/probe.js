// Loaded into a node with --import. On SIGUSR2 it collects garbage, and logs what is still held.
import { readdirSync } from "node:fs";

process.on("SIGUSR2", () => {
  globalThis.gc();
  globalThis.gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  const handles = process.getActiveResourcesInfo().length;
  const files = readdirSync("/proc/self/fd").length;
  console.log(JSON.stringify({ msg: "probe", heapUsed, arrayBuffers, handles, files }));
});
