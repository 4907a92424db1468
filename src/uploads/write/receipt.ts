import { createHmac, timingSafeEqual } from "node:crypto";
import { PartwayError } from "../../protocol/errors.ts";
import { rangeEpoch } from "../session/layout.ts";
import type { Segment, Session } from "../session/session.ts";

/** A range that a lane has put in the store. `crc32` is of its bytes alone. */
export interface StoredRange {
  segment: Segment;
  crc32: number;
}

/**
 * A signed receipt that proves that a lane has stored a range. The client carries it to the writer, so that nodes need not
 * reach each other and the session store keeps no list of ranges.
 */
export function writeReceipt(session: Session, { segment, crc32 }: StoredRange): string {
  return signed(session, [segment.start, segment.end, crc32, segment.sha256].join("."));
}

export function readReceipt(session: Session, receipt: string): StoredRange {
  const facts = receipt.slice(0, receipt.lastIndexOf("."));
  const [given, expected] = [Buffer.from(receipt), Buffer.from(signed(session, facts))];
  if (given.length !== expected.length || !timingSafeEqual(given, expected)) {
    throw new PartwayError(
      "invalid_request",
      "The receipt is not for this upload, or is from before its latest open. Send the range again.",
    );
  }
  const [start, end, crc32, sha256 = ""] = facts.split(".");
  const segment = { start: Number(start), end: Number(end), epoch: rangeEpoch(session), sha256 };
  return { segment, crc32: Number(crc32) };
}

/** The signature covers the writer's epoch, because an earlier writer may have used the range and deleted it. */
function signed({ secret, epoch }: Session, facts: string): string {
  return `${facts}.${createHmac("sha256", secret).update(`range ${epoch} ${facts}`).digest("base64url")}`;
}
