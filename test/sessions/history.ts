import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { crc32 } from "node:zlib";
import { DAY } from "../../src/base/durations.ts";
import { DEFAULT_POLICY } from "../../src/uploads/policy.ts";
import { unique, uploadId } from "../../src/uploads/session/ids.ts";
import type { Session } from "../../src/uploads/session/session.ts";
import { newSession } from "../../src/uploads/start/new-session.ts";

/** Makes `count` records of one owner, oldest first. They are completed uploads, but for what `vary` returns. */
export async function history(
  owner: string,
  count: number,
  vary = (_index: number): Partial<Session> => ({}),
) {
  const now = Date.now();
  const request = { key: unique(), name: "holiday.jpg", size: 1000 };
  const context = { policy: DEFAULT_POLICY, startHooks: [], now };
  const draft = await newSession(uploadId(owner, request.key), { owner }, request, context);
  return Array.from({ length: count }, (_, index): Session => {
    const id = uploadId(owner, unique());
    const createdAt = now - count + index;
    const times = { createdAt, updatedAt: createdAt, expiresAt: now + DAY, dueAt: now + DAY };
    const session: Session = {
      ...draft,
      id,
      key: id,
      revision: unique(),
      state: "completed",
      ...times,
      ...vary(index),
    };
    return { ...session, endedAt: session.state === "uploading" ? null : createdAt };
  });
}

export function journalLine(entry: unknown): string {
  const json = JSON.stringify(entry);
  return `${crc32(json).toString(16).padStart(8, "0")} ${json}\n`;
}

/** Writes journals in the released format, each with the four commits of a small upload. */
export function writeJournals(dir: string, sessions: Session[]): void {
  mkdirSync(dir, { recursive: true });
  for (const session of sessions) {
    const line = journalLine({ session, active: session.endedAt === null });
    writeFileSync(join(dir, `${session.id}.journal`), line.repeat(4));
  }
}
