import { cpuSeconds } from "../support/cpu.ts";
import { peakMemory } from "../support/memory.ts";
import { atOnce } from "./at-once.ts";
import type { Contestant } from "./contestants.ts";
import type { Content } from "./files.ts";
import type { Work } from "./processes/sender.ts";
import type { Store } from "./stores.ts";

/** Has a contestant do the work, and then checks what it stored. Only the sending is timed. */
export async function measure(
  { server, send, keyOf }: Contestant,
  store: Store,
  work: Work,
  contentAt: (index: number) => Content,
) {
  const before = { cpu: server && cpuSeconds(server), requests: store.requests?.() };
  const { seconds, names } = await send(work);
  const cpu = server && cpuSeconds(server) - Number(before.cpu);
  const requests = store.requests && store.requests() - Number(before.requests);
  const peak = server && peakMemory(server);
  await store.verify(await atOnce(16, names, async (name) => keyOf(name)), contentAt);
  await store.empty();
  return { seconds, cpu, requests, peak };
}

/** A quotient, for figures that only some contestants or stores have. */
export function per(amount: number | undefined, units: number): number | undefined {
  return amount === undefined ? undefined : amount / units;
}
