import { readFileSync } from "node:fs";
import type { Child } from "../../infra/child.ts";

/** The most resident memory, in bytes, that a running process has had. */
export function peakMemory({ pid }: Child): number {
  const [, kibibytes = 0] = /^VmHWM:\s*(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, "utf8")) ?? [];
  return Number(kibibytes) * 1024;
}

/** The same for a process that may end. Linux keeps the figure only while it lives, so it is read on a timer. */
export function watchPeakMemory(child: Child): () => number {
  let peak = 0;
  function read(): number {
    if (child.running()) peak = Math.max(peak, peakMemory(child));
    return peak;
  }
  const timer = setInterval(read, 50).unref();
  void child.exited.then(() => clearInterval(timer));
  return read;
}
