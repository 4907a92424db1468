import { setFlagsFromString } from "node:v8";

/**
 * V8 counts the buffers that pass through a process against the limit of its heap. With a heap as small as
 * ours, it would collect all of it for every 15 MB uploaded, which costs more CPU than the upload does.
 * This lets the heap triple between collections. V8 still collects for every 64 MB of buffers.
 */
export function collectLessOften(nodeFlags: readonly string[]): void {
  if (nodeFlags.some((flag) => /^--heap.growing.percent/.test(flag))) return;
  setFlagsFromString("--heap-growing-percent=200");
}
