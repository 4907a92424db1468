import { isDiskFull } from "../../base/fs/reserve.ts";
import { type Log, silentLog } from "../../base/log.ts";
import { UPLOAD_STATES } from "../../protocol/upload.ts";
import {
  type ListQuery,
  type Part,
  parseSession,
  type Segment,
  type Session,
  type SessionStore,
  type Swap,
  type SwapResult,
} from "../../uploads/index.ts";
import { Fullness, StoreFullError } from "../full.ts";
import { judgeSwap } from "../judge-swap.ts";
import { parseListed } from "../listed.ts";
import { sessionsUnavailable } from "../unavailable.ts";
import type { Sql } from "./connection.ts";
import type { Database } from "./database.ts";
import { counterName, deleteSession, type LISTS, saveSession, UNLISTED } from "./rows.ts";

interface ListedRow {
  id: string;
  createdAt: number;
  json: string;
}

/** The session store of a gateway without Redis. */
export class LocalSessions implements SessionStore {
  readonly #database: Database;
  readonly #log: Log;
  readonly #fullness: Fullness;

  constructor(database: Database, { log = silentLog }: { log?: Log } = {}) {
    this.#database = database;
    this.#log = log;
    this.#fullness = new Fullness(log, {
      store: "The data folder's disk",
      remedy: "Delete uploads, or give the disk more space.",
    });
  }

  /** The record is parsed outside the read, so that a damaged one does not pass for an outage. */
  async get(id: string): Promise<Session | undefined> {
    const json = await this.#database.read((sql) => readJson(sql, id));
    return json === undefined ? undefined : parseSession(json);
  }

  async swap(change: Swap): Promise<SwapResult> {
    const swap = structuredClone(change);
    const isNew = swap.expected === null;
    if (isNew && (await this.isFull())) throw new StoreFullError();
    try {
      return await this.#database.write((sql) => applySwap(sql, swap), { frees: !isNew && !swap.active });
    } catch (error) {
      if (!isNew || !isDiskFull((error as Error).cause)) throw error;
      this.#fullness.full = true;
      throw new StoreFullError();
    }
  }

  parts(id: string): Promise<Part[]> {
    return this.#readList(id, "parts");
  }

  segments(id: string): Promise<Segment[]> {
    return this.#readList(id, "segments");
  }

  remove({ id, revision }: Session): Promise<void> {
    const remove = (sql: Sql): void => {
      if (readSession(sql, id)?.revision === revision) deleteSession(sql, id);
    };
    return this.#database.write(remove, { frees: true });
  }

  list({ after, limit, ...filter }: ListQuery): Promise<Session[]> {
    return this.#database.read((sql) => {
      const found: Session[] = [];
      // A page with an unreadable record is filled up, because a short page would look like the last.
      while (found.length < limit) {
        const rows = readPage(sql, { ...filter, after, limit: limit - found.length });
        if (rows.length === 0) break;
        for (const { id, json } of rows) {
          const session = parseListed(id, json, this.#log);
          if (session) found.push(session);
        }
        after = rows.at(-1);
      }
      return found;
    });
  }

  async due(now: number, limit: number): Promise<string[]> {
    // The store's chores are done here because this method is called regularly, and the store has no timer.
    if (this.#fullness.full) await this.isFull();
    await this.#database
      .write((sql) => sql.run("DELETE FROM counters WHERE expires_at <= ?", Date.now()))
      .catch((err) => this.#log.warn({ err }, "cannot drop expired daily counters"));
    const due = "SELECT id FROM sessions WHERE due_at <= ?1 ORDER BY due_at LIMIT ?2";
    const rows = await this.#database.read((sql) => sql.all<{ id: string }>(due, now, limit));
    // A batch that is not full keeps no session waiting.
    if (rows.length === limit) {
      await this.#database
        .write((sql) => sql.run(`UPDATE sessions SET due_at = ?1 WHERE id IN (${due})`, now, limit))
        .catch((err) => this.#log.warn({ err }, "cannot reorder the sessions that are due"));
    }
    return rows.map(({ id }) => id);
  }

  async isFull(): Promise<boolean> {
    this.#fullness.full = !(await this.#database.reserve.refill().catch((error) => {
      throw sessionsUnavailable(error);
    }));
    return this.#fullness.full;
  }

  #readList<T>(id: string, list: (typeof LISTS)[number]): Promise<T[]> {
    const items = "SELECT json FROM items WHERE session = ? AND list = ? ORDER BY position";
    return this.#database.read((sql) =>
      sql.all<{ json: string }>(items, id, list).map(({ json }) => JSON.parse(json) as T),
    );
  }
}

function readJson(sql: Sql, id: string): string | undefined {
  return sql.all<{ json: string }>("SELECT json FROM sessions WHERE id = ?", id)[0]?.json;
}

function readSession(sql: Sql, id: string): Session | undefined {
  const json = readJson(sql, id);
  return json === undefined ? undefined : parseSession(json);
}

/** Each state is a range of an index, and SQLite merges the ranges without reading past the page. */
function readPage(sql: Sql, { owner, states, partials, after, limit }: ListQuery): ListedRow[] {
  const listings = states
    ? [...UPLOAD_STATES.filter((state) => states.includes(state)), ...(partials ? [UNLISTED] : [])]
    : [...UPLOAD_STATES, UNLISTED];
  if (listings.length === 0) return [];
  const ranges = listings.map(
    (listing) => `SELECT id, created_at AS createdAt, json FROM sessions
      WHERE ${owner === undefined ? "" : "owner = ?1 AND"} listing = '${listing}' AND (created_at, id) < (?2, ?3)`,
  );
  return sql.all(
    `${ranges.join(" UNION ALL ")} ORDER BY createdAt DESC, id DESC LIMIT ?4`,
    JSON.stringify(owner ?? null),
    after?.createdAt ?? Infinity,
    after?.id ?? "",
    limit,
  );
}

function applySwap(sql: Sql, swap: Swap): SwapResult {
  const { session, charge } = swap;
  const number = (query: string, ...values: (string | number)[]): number =>
    sql.all<{ n: number }>(query, ...values)[0]?.n ?? 0;
  const counter = charge ? counterName(session.owner, charge.day) : "";
  const charged = charge
    ? number("SELECT bytes AS n FROM counters WHERE name = ? AND expires_at > ?", counter, Date.now())
    : 0;
  const activeCount =
    swap.expected === null && Number.isFinite(swap.maxActive)
      ? number("SELECT count(*) AS n FROM sessions WHERE owner = ? AND active", JSON.stringify(session.owner))
      : 0;
  const verdict = judgeSwap(swap, { revision: readSession(sql, session.id)?.revision, activeCount, charged });
  if (verdict !== "apply") return verdict;

  saveSession(sql, swap);
  if (charge) {
    const bytes = Math.max(0, charged + charge.bytes);
    sql.run(
      "REPLACE INTO counters (name, bytes, expires_at) VALUES (?, ?, ?)",
      counter,
      bytes,
      charge.expiresAt,
    );
  }
  return "swapped";
}
