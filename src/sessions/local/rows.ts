import { createHash } from "node:crypto";
import { UPLOAD_STATES } from "../../protocol/upload.ts";
import { isListed, type Swap } from "../../uploads/index.ts";
import type { Sql } from "./connection.ts";

export const LISTS = ["parts", "segments"] as const;
export const UNLISTED = "unlisted";

export type SessionChange = Pick<Swap, "session" | "active" | "parts" | "segments">;

/** Stores a session, with the columns that index it and the changes to its lists. */
export function saveSession(sql: Sql, change: SessionChange): void {
  const { session, active } = change;
  const { id, owner, createdAt, dueAt } = session;
  sql.run(
    `INSERT INTO sessions VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7) ON CONFLICT (id)
     DO UPDATE SET owner = ?2, listing = ?3, active = ?4, created_at = ?5, due_at = ?6, json = ?7`,
    id,
    JSON.stringify(owner),
    UPLOAD_STATES.find((state) => isListed(session, [state])) ?? UNLISTED,
    Number(active),
    createdAt,
    dueAt,
    JSON.stringify(session),
  );
  for (const list of LISTS) {
    const { keep, append = [] } = change[list] ?? {};
    if (keep !== undefined) {
      sql.run("DELETE FROM items WHERE session = ? AND list = ? AND position >= ?", id, list, keep);
    }
    for (const item of append) {
      sql.run(
        `INSERT INTO items
         VALUES (?1, ?2, coalesce((SELECT max(position) FROM items WHERE session = ?1 AND list = ?2) + 1, 0), ?3)`,
        id,
        list,
        JSON.stringify(item),
      );
    }
  }
}

export function deleteSession(sql: Sql, id: string): void {
  sql.run("DELETE FROM sessions WHERE id = ?", id);
  sql.run("DELETE FROM items WHERE session = ?", id);
}

export function counterName(owner: string, day: string): string {
  return createHash("sha256")
    .update(JSON.stringify([owner, day]))
    .digest("hex")
    .slice(0, 32);
}
