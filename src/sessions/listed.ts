import type { Log } from "../base/log.ts";
import { parseSession, type Session } from "../uploads/index.ts";

/** Reads a record for a listing, which one record that is damaged or of a later format must not fail. */
export function parseListed(id: string, json: string, log: Log): Session | undefined {
  try {
    return parseSession(json);
  } catch (err) {
    log.error({ err, upload: id }, "left an unreadable session out of a listing");
    return undefined;
  }
}
