import type {
  Charge,
  ListChange,
  ListPosition,
  ListQuery,
  Part,
  Segment,
  Session,
  SessionStore,
  Swap,
  SwapResult,
} from "../uploads/index.ts";
import { judgeSwap } from "./judge-swap.ts";

interface SessionRecord {
  session: Session;
  /** Whether the session counts among its owner's active uploads. */
  active: boolean;
  parts: Part[];
  segments: Segment[];
}

/**
 * A session store in this process's memory, for the socketio-file-upload class and for tests. Values are
 * copied on the way in and out, as a remote store would copy them. There are no indexes, so listings and
 * the limit on active uploads scan every record.
 */
export class MemorySessions implements SessionStore {
  /** By upload id. Public so that the store's owner can drop a record whatever its revision. */
  readonly records = new Map<string, SessionRecord>();
  /** The bytes charged to each owner's daily limit, by day and owner. */
  readonly #dailyCounters = new Map<string, Pick<Charge, "bytes" | "expiresAt">>();

  async get(id: string): Promise<Session | undefined> {
    return structuredClone(this.records.get(id)?.session);
  }

  async swap(original: Swap): Promise<SwapResult> {
    const swap = structuredClone(original);
    const { session, active, charge } = swap;
    const { session: current, parts = [], segments = [] } = this.records.get(session.id) ?? {};
    const counterKey = `${charge?.day} ${session.owner}`;
    if (charge) this.#dropExpiredCounters();
    const charged = this.#dailyCounters.get(counterKey)?.bytes ?? 0;
    const activeCount = Number.isFinite(swap.maxActive) ? this.#countActive(session.owner) : 0;
    const verdict = judgeSwap(swap, { revision: current?.revision, activeCount, charged });
    if (verdict !== "apply") return verdict;

    if (charge) {
      const bytes = Math.max(0, charged + charge.bytes);
      this.#dailyCounters.set(counterKey, { bytes, expiresAt: charge.expiresAt });
    }
    applyListChange(parts, swap.parts);
    applyListChange(segments, swap.segments);
    this.records.set(session.id, { session, active, parts, segments });
    return "swapped";
  }

  async parts(id: string): Promise<Part[]> {
    return structuredClone(this.records.get(id)?.parts ?? []);
  }

  async segments(id: string): Promise<Segment[]> {
    return structuredClone(this.records.get(id)?.segments ?? []);
  }

  async remove({ id, revision }: Session): Promise<void> {
    if (this.records.get(id)?.session.revision === revision) this.records.delete(id);
  }

  async list({ owner, after, limit }: ListQuery): Promise<Session[]> {
    const found = this.#allSessions()
      .filter((session) => owner === undefined || session.owner === owner)
      .filter((session) => !after || newestFirst(after, session) < 0);
    return structuredClone(found.sort(newestFirst).slice(0, limit));
  }

  async due(now: number, limit: number): Promise<string[]> {
    return this.#allSessions()
      .filter((session) => session.dueAt <= now)
      .sort((a, b) => a.dueAt - b.dueAt)
      .slice(0, limit)
      .map((session) => session.id);
  }

  #allSessions(): Session[] {
    return [...this.records.values()].map((record) => record.session);
  }

  #countActive(owner: string): number {
    return [...this.records.values()].filter(({ active, session }) => active && session.owner === owner)
      .length;
  }

  #dropExpiredCounters(): void {
    for (const [key, { expiresAt }] of this.#dailyCounters) {
      if (expiresAt <= Date.now()) this.#dailyCounters.delete(key);
    }
  }
}

/** Edits a list in place: keeps the first `keep` items (all by default), then appends the new items. */
function applyListChange<T>(list: T[], change: ListChange<T> | undefined): void {
  if (!change) return;
  list.length = Math.min(list.length, change.keep ?? list.length);
  for (const item of change.append) list.push(item);
}

function newestFirst(a: ListPosition, b: ListPosition): number {
  return b.createdAt - a.createdAt || Number(b.id > a.id) - Number(b.id < a.id);
}
