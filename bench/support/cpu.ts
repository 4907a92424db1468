import { readFileSync } from "node:fs";
import type { Child } from "../../infra/child.ts";

/** Linux reports these times in hundredths of a second on every platform. */
const TICKS = 100;

/** The CPU time, user and system, that all threads of a process have had. */
export function cpuSeconds({ pid }: Child): number {
  const stat = readFileSync(`/proc/${pid}/stat`, "utf8");
  const [user, system] = stat.slice(stat.lastIndexOf(")")).split(" ").slice(12, 14);
  return (Number(user) + Number(system)) / TICKS;
}
