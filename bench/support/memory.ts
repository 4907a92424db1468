import { readFileSync } from "node:fs";
import type { Child } from "../../infra/child.ts";

/**
 * Returns a function that gives the most resident memory, in bytes, that the process has had. Linux keeps that
 * figure only while the process lives, so it is also read on a timer.
 */
export function watchPeakMemory(child: Child): () => number {
  let peak = 0;
  function read(): number {
    if (!child.running()) return peak;
    const [, kibibytes] = /^VmHWM:\s*(\d+)/m.exec(readFileSync(`/proc/${child.pid}/status`, "utf8")) ?? [];
    if (kibibytes) peak = Number(kibibytes) * 1024;
    return peak;
  }
  const timer = setInterval(read, 50).unref();
  void child.exited.then(() => clearInterval(timer));
  return read;
}
