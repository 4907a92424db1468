import { DAY } from "../../base/durations.ts";
import { formatSize, KiB } from "../../base/sizes.ts";
import { PartwayError } from "../../protocol/errors.ts";
import { isEnded } from "../../protocol/upload.ts";
import { mostStored } from "./layout.ts";
import type { Session } from "./session.ts";
import type { Charge, Swap } from "./session-store.ts";

/** About the size of a record without its name and metadata. */
const RECORD_SIZE = KiB;
/** However low a daily limit is, the least cost of an upload leaves room for this many a day. */
const FEWEST_UPLOADS_A_DAY = 100;

/**
 * What a commit adds to its owner's daily bytes, or gives back. Growth counts against the current UTC day. A
 * refund goes to the day of the latest growth, and is never more than the upload was charged on that day.
 * `lastCharge` is for the session to keep.
 */
export function chargeFor(
  before: Session | undefined,
  after: Session,
  now: number,
): { charge: Charge; lastCharge: NonNullable<Session["lastCharge"]> } | undefined {
  const limit = after.limits.dailyBytes;
  if (limit === undefined) return undefined;
  const earlier = before ? costOf(before, limit) : 0;
  const last = before?.lastCharge ?? { day: dayOf(after.createdAt), bytes: earlier };
  const bytes = Math.max(costOf(after, limit) - earlier, -last.bytes);
  if (bytes === 0) return undefined;
  const day = bytes > 0 ? dayOf(now) : last.day;
  return {
    charge: { day, bytes, limit, expiresAt: Date.parse(day) + 2 * DAY },
    lastCharge: { day, bytes: bytes + (day === last.day ? last.bytes : 0) },
  };
}

/**
 * The bytes that an upload counts against its owner's daily limit: what the store may come to hold for it, or
 * after its ending what it stored. It is never less than the size of its record, so that empty files cannot
 * fill the session store.
 */
function costOf(session: Session, limit: number): number {
  const { state, size, offset, reach = 0, name, meta, notes } = session;
  const fileBytes =
    (isEnded(state) ? mostStored(session) : Math.max(size ?? offset, reach)) - paidByPartials(session);
  const recordBytes = RECORD_SIZE + Buffer.byteLength(JSON.stringify([name, meta, notes]));
  return Math.max(fileBytes, Math.min(recordBytes, Math.floor(limit / FEWEST_UPLOADS_A_DAY)));
}

/** Whether an upload pays for its bytes as they come. One of a known size has paid for them all. */
export function paysAsItGrows({ size, limits }: Session): boolean {
  return size === null && limits.dailyBytes !== undefined;
}

/** The bytes of a concatenation that were charged to its partials. A partial named twice was charged once. */
function paidByPartials({ sources = [] }: Session): number {
  const sizes = new Map(sources.map(({ id, size }) => [id, size]));
  return [...sizes.values()].reduce((sum, size) => sum + size, 0);
}

function dayOf(time: number): string {
  return new Date(time).toISOString().slice(0, 10);
}

export function quotaError(code: "too_many_active" | "daily_limit_reached", swap: Swap): PartwayError {
  const message =
    code === "too_many_active"
      ? `The limit of ${swap.maxActive} unfinished uploads is reached. Finish or cancel one first.`
      : `This file would pass the limit of ${formatSize(swap.charge?.limit ?? 0)} a day, which starts anew at 00:00 UTC.`;
  return new PartwayError(code, message);
}
