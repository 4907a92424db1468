import { expect } from "vitest";
import { unique, uploadId } from "../../src/uploads/session/ids.ts";
import { SESSION_FORMAT, type Session } from "../../src/uploads/session/session.ts";
import type { SessionStore, Swap } from "../../src/uploads/session/session-store.ts";

export const NOW = 1_800_000_000_000;

/** Stores read only a session's id, revision, owner and times, and keep the rest as it is. */
export function sampleSession(fields: Partial<Session> = {}): Session {
  const { owner = "ada" } = fields;
  const id = uploadId(owner, unique());
  return {
    format: SESSION_FORMAT,
    id,
    revision: unique(),
    owner,
    offset: 0,
    createdAt: NOW,
    dueAt: NOW,
    ...fields,
  } as Session;
}

export const creation = (session: Session, rest: Partial<Swap> = {}): Swap => ({
  expected: null,
  session,
  active: true,
  ...rest,
});

export const change = (session: Session, fields: Partial<Session> = {}, rest: Partial<Swap> = {}): Swap => ({
  expected: session.revision,
  session: { ...session, revision: unique(), ...fields },
  active: true,
  ...rest,
});

/** Makes a swap that must succeed, and returns the session that it stored. */
export async function commit(store: SessionStore, swap: Swap): Promise<Session> {
  expect(await store.swap(swap)).toBe("swapped");
  return swap.session;
}

export const part = (number: number) => ({ number, etag: `etag-${number}`, crc32: number });
export const segment = (start: number) => ({ start, end: start + 1, epoch: "e", sha256: "00" });

export const charge = (bytes: number, fields = {}) => ({
  charge: { day: "2027-01-15", bytes, limit: 100, expiresAt: Date.now() + 3_600_000, ...fields },
});
