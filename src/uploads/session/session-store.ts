import type { UploadState } from "../../protocol/upload.ts";
import type { Part, Segment, Session } from "./session.ts";

/** Cuts a list to its first `keep` items, or keeps them all, and then appends. */
export interface ListChange<T> {
  keep?: number;
  append: readonly T[];
}

/** Adds to an owner's byte counter for one day. `bytes` is negative for a refund. */
export interface Charge {
  /** YYYY-MM-DD. */
  day: string;
  bytes: number;
  /** A positive charge that would take the counter past this refuses the swap. */
  limit: number;
  /** When the counter can be forgotten. */
  expiresAt: number;
}

/** One atomic change of a session: all of it happens, or none. */
export interface Swap {
  /** The revision that must be current, or null if the session must not exist. */
  expected: string | null;
  session: Session;
  /** Whether the session counts among its owner's active uploads from now on. */
  active: boolean;
  parts?: ListChange<Part>;
  segments?: ListChange<Segment>;
  /** Refuses a new session if its owner already has this many active ones. */
  maxActive?: number;
  charge?: Charge;
}

export type SwapResult = "swapped" | "conflict" | "too_many_active" | "daily_limit_reached";

/** A place in the order of listings. */
export type ListPosition = Pick<Session, "createdAt" | "id">;

export interface ListQuery {
  /** Absent for every owner. */
  owner?: string;
  /**
   * Lists only the sessions that come after this position. The session at that position need not exist any
   * more.
   */
  after?: ListPosition;
  limit: number;
  /**
   * Says that the caller wants only the sessions for which `isListed` holds with these states. A store leaves
   * out the others as far as its indexes allow, so the caller must still filter.
   */
  states?: readonly UploadState[];
  /** With `states`: the caller also wants the partials that are not deleted, in any state. */
  partials?: boolean;
}

/** Whether a session is shown in listings, or in a listing of these states. */
export function isListed({ deleted, partial, state }: Session, states?: readonly UploadState[]): boolean {
  return !deleted && !partial && (states?.includes(state) ?? true);
}

/**
 * Where sessions live. A store compares, swaps and keeps indexes, and knows no rule about upload states.
 *
 * Each call makes one attempt, bounded in time. A transient fault rejects with a PartwayError
 * `unavailable`, which leaves open whether the call took effect.
 *
 * A full store refuses a `swap` whose `expected` is null as `unavailable`, and accepts every other call. So
 * ending, announcing and dropping uploads, which is what frees room, never needs any.
 */
export interface SessionStore {
  /** Whether the store refuses new sessions for lack of room. Absent if it has no limit. */
  isFull?(): Promise<boolean>;
  get(id: string): Promise<Session | undefined>;
  /**
   * Durable once it resolves, at a cost that does not grow with the lists. Safe to repeat: if the new
   * revision is already current, it changes nothing and answers "swapped".
   */
  swap(swap: Swap): Promise<SwapResult>;
  parts(id: string): Promise<Part[]>;
  segments(id: string): Promise<Segment[]>;
  /** Drops the session with its lists and index entries, unless its revision has changed. */
  remove(session: Session): Promise<void>;
  /** Newest first: by `createdAt`, then by id, both descending. */
  list(query: ListQuery): Promise<Session[]>;
  /**
   * Ids of up to `limit` sessions whose `dueAt` is `now` or earlier. A durable store then puts them behind the
   * others that are due, so that records which stay due, such as unreadable ones, cannot crowd out the rest.
   */
  due(now: number, limit: number): Promise<string[]>;
  /**
   * Resolves to false if another node has the turn to sweep, and otherwise takes it for `duration`
   * milliseconds. A turn only saves work: several nodes may sweep at once. Absent if only one node uses
   * the store.
   */
  takeSweepTurn?(duration: number): Promise<boolean>;
  /** The store's own clock, in milliseconds since 1970. Absent if the store runs in this process. */
  time?(): Promise<number>;
}
