import type { LifecycleRule } from "@aws-sdk/client-s3";
import { KiB } from "../../base/sizes.ts";
import { NOTES_PREFIX } from "../../uploads/index.ts";
import { type DoctorReport, describeFault } from "./report.ts";

/** A note holds at most one key, as JSON. */
const LARGEST_NOTE = 4 * KiB;

/** Warns of the bucket's lifecycle rules that would delete notes. Not every store or policy shows the rules. */
export async function checkLifecycle(rules: Promise<LifecycleRule[]>, report: DoctorReport): Promise<void> {
  const claim = `No lifecycle rule expires ${NOTES_PREFIX}`;
  try {
    const names = (await rules).filter(expiresNotes).map(({ ID = "" }) => JSON.stringify(ID));
    if (names.length === 0) return report.ok(claim);
    report.warn(
      `A lifecycle rule expires ${NOTES_PREFIX}: ${names.join(", ")}.\n      Without its notes, erasing an owner misses files and unconfirmed files stay. Limit the rule to the files' prefix.`,
    );
  } catch (error) {
    report.warn(
      `${claim}: not shown. ${describeFault(error)}\n      Allow s3:GetLifecycleConfiguration, or look at the rules yourself.`,
    );
  }
}

function expiresNotes({ Status, Expiration, Filter, Prefix }: LifecycleRule): boolean {
  if (Status !== "Enabled" || !(Expiration?.Days || Expiration?.Date)) return false;
  const filter = { Prefix, ...Filter, ...Filter?.And };
  // Notes have no tags.
  if (filter.Tag || filter.Tags?.length || (filter.ObjectSizeGreaterThan ?? 0) >= LARGEST_NOTE) return false;
  const prefix = filter.Prefix ?? "";
  return NOTES_PREFIX.startsWith(prefix) || prefix.startsWith(NOTES_PREFIX);
}
