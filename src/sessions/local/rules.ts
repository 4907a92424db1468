import type { ListChange, Swap, SwapResult } from "../../uploads/session-store.ts";

/** What a swap is judged against. */
export interface Standing {
  /** Absent if the session does not exist. */
  revision: string | undefined;
  /** Of the owner's uploads. */
  activeCount: number;
  /** The owner's counter for the day of the swap's charge. */
  charged: number;
}

/** "apply", or the answer to give without changing anything. */
export function judgeSwap(swap: Swap, { revision, activeCount, charged }: Standing): SwapResult | "apply" {
  if (revision === swap.session.revision) return "swapped";
  if ((revision ?? null) !== swap.expected) return "conflict";
  if (swap.expected === null && activeCount >= (swap.maxActive ?? Infinity)) return "too_many_active";
  const { charge } = swap;
  if (charge && charge.bytes > 0 && charged + charge.bytes > charge.limit) return "daily_limit_reached";
  return "apply";
}

export function applyListChange<T>(list: T[], change: ListChange<T> | undefined): void {
  if (!change) return;
  list.length = Math.min(list.length, change.keep ?? list.length);
  for (const item of change.append) list.push(item);
}
