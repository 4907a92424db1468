import type { Swap, SwapResult } from "../uploads/index.ts";

/** What the store holds now, as far as it decides whether a change to a session is allowed. */
interface StoredState {
  /** Absent if the session does not exist. */
  revision: string | undefined;
  /** How many unfinished uploads the owner has. */
  activeCount: number;
  /** The bytes already charged to the owner on the day of the swap's charge. */
  charged: number;
}

/**
 * Decides a compare-and-swap of a session by its revision and its owner's limits. Returns "apply" if the
 * store should make the change, and otherwise the result to return without changing anything.
 */
export function judgeSwap(swap: Swap, { revision, activeCount, charged }: StoredState): SwapResult | "apply" {
  if (revision === swap.session.revision) return "swapped";
  if ((revision ?? null) !== swap.expected) return "conflict";
  if (swap.expected === null && activeCount >= (swap.maxActive ?? Infinity)) return "too_many_active";
  const { charge } = swap;
  if (charge && charge.bytes > 0 && charged + charge.bytes > charge.limit) return "daily_limit_reached";
  return "apply";
}
