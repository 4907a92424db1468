import type { Stats } from "node:fs";
import type { UploadState } from "../../protocol/upload.ts";
import { isListed } from "../../uploads/index.ts";
import { type Counter, isLive } from "./counters.ts";
import type { SessionRecord } from "./record.ts";

/** What the store must know of a session without reading its journal. It is a stored format. */
export interface Summary {
  id: string;
  owner: string;
  /** The state under which the session is listed. */
  group: UploadState | "unlisted";
  active: boolean;
  createdAt: number;
  dueAt: number;
  counters: Counter[];
  /** Identifies the content of the journal that this sums up. See `fingerprintOf`. */
  fingerprint: string;
}

export function summarize({ session, active, counters }: SessionRecord, journal: Stats): Summary {
  const { id, owner, createdAt, dueAt } = session;
  return {
    id,
    owner,
    group: isListed(session) ? session.state : "unlisted",
    active,
    createdAt,
    dueAt,
    counters: [...counters.values()].filter(isLive),
    fingerprint: fingerprintOf(journal),
  };
}

/** An append changes a journal's size, a rewrite changes its inode, and either changes its time. */
export function fingerprintOf({ ino, size, mtimeMs }: Stats): string {
  return `${ino}:${size}:${Math.floor(mtimeMs)}`;
}
