import { KiB, MiB } from "../../base/sizes.ts";
import { headSizeOf } from "../../file-types/judge.ts";
import { PartwayError } from "../../protocol/errors.ts";
import type { RangeLayout } from "../../protocol/ranges.ts";
import type { Session } from "./session.ts";

export const MAX_PARTS = 10_000;

/** How far, in parts, a window or a range may reach past what the store has. It bounds what a crash costs. */
export const PARTS_AHEAD = 5;

/**
 * Chooses a file's part size, which is fixed at open. With equal parts, every node can derive a part's number
 * from its offset, and some stores accept nothing else.
 */
export function planPartSize(size: number | null, least: number): number {
  if (size === null || size <= least * MAX_PARTS) return least;
  return Math.ceil(size / MAX_PARTS / MiB) * MiB;
}

const SMALLEST_RANGE = 128 * KiB;
export const LARGEST_RANGE = 512 * KiB;
/** Enough ranges that a slow connection holds up little of the file. More would only cost requests. */
const RANGES_WANTED = 128;

/**
 * The layout follows from the session alone, and a range's key from its start. So ranges cannot overlap, and
 * all of them together are no larger than the size that the owner's quota was charged for.
 */
export function layoutOf({ size, partSize }: Session): RangeLayout {
  if (size === null)
    throw new PartwayError("invalid_request", "A stream cannot be split. Send it in chunks.");
  const even = 2 ** Math.floor(Math.log2(size / RANGES_WANTED));
  const rangeSize = Math.min(Math.max(even, SMALLEST_RANGE), LARGEST_RANGE, Math.ceil(partSize / 4));
  return { from: headSizeOf(partSize), rangeSize, partSize, ahead: PARTS_AHEAD * partSize };
}

/** The most bytes that the store can have taken for an upload, counting ranges that no writer adopted. */
export function mostStored(session: Session): number {
  const { split, size, offset } = session;
  return split && size !== null ? Math.min(size, offset + layoutOf(session).ahead) : offset;
}

/** What stands for the epoch in the key of a range. It is the same for every writer of one generation. */
export function rangeEpoch({ createdAt }: Session): string {
  return `range${createdAt}`;
}
