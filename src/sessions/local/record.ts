import type { Stats } from "node:fs";
import type { ListChange } from "../../uploads/index.ts";
import { type Part, parseSession, type Segment, type Session } from "../../uploads/index.ts";
import { type Counter, isLive } from "./counters.ts";
import { Journal } from "./journal.ts";
import { applyListChange } from "./rules.ts";

/** One entry of a session's journal. It is a stored format. */
export interface JournalEntry {
  session: Session;
  active: boolean;
  parts?: ListChange<Part>;
  segments?: ListChange<Segment>;
  /** The quota counters that this commit charged, with their new values. */
  counters?: Counter[];
}

/**
 * One session with its parts and segments, in memory. A change is applied only after its journal has stored
 * it.
 */
export class SessionRecord {
  session: Session;
  active = false;
  readonly parts: Part[] = [];
  readonly segments: Segment[] = [];
  /** By name: the last value of each counter that the journal holds. */
  readonly counters = new Map<string, Counter>();
  readonly #journal: Journal<JournalEntry>;

  static async load(path: string, options?: { blocking: boolean }): Promise<SessionRecord> {
    const journal = new Journal<JournalEntry>(path);
    const commits = await journal.read(options);
    const record = new SessionRecord(journal, parseSession(JSON.stringify(commits.at(-1)?.session)));
    for (const commit of commits) record.#apply(commit);
    return record;
  }

  static create(path: string, session: Session): SessionRecord {
    return new SessionRecord(new Journal(path), session);
  }

  private constructor(journal: Journal<JournalEntry>, session: Session) {
    this.#journal = journal;
    this.session = session;
  }

  /** Resolves to the status of the journal's file after the write. */
  async commit(commit: JournalEntry): Promise<Stats> {
    const status = await this.#journal.write(commit, () => this.#summaryWith(commit));
    this.#apply(commit);
    return status;
  }

  delete(): Promise<void> {
    return this.#journal.delete();
  }

  #apply({ session, active, parts, segments, counters = [] }: JournalEntry): void {
    this.session = session;
    this.active = active;
    applyListChange(this.parts, parts);
    applyListChange(this.segments, segments);
    for (const counter of counters) this.counters.set(counter.name, counter);
  }

  #summaryWith(commit: JournalEntry): JournalEntry {
    const parts = [...this.parts];
    const segments = [...this.segments];
    applyListChange(parts, commit.parts);
    applyListChange(segments, commit.segments);
    const counters = [...this.counters.values(), ...(commit.counters ?? [])].filter(isLive);
    return { ...commit, parts: { append: parts }, segments: { append: segments }, counters };
  }
}
