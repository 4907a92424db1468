import { MINUTE } from "../../base/durations.ts";
import { makeFolder } from "../../base/fs/durable.ts";
import { KeyedMutex } from "../../base/keyed-mutex.ts";
import { type Log, silentLog } from "../../base/log.ts";
import type {
  ListQuery,
  Part,
  Segment,
  Session,
  SessionStore,
  Swap,
  SwapResult,
} from "../../uploads/index.ts";
import { isUploadId } from "../../uploads/index.ts";
import { Fullness, StoreFullError } from "../full.ts";
import { sessionsUnavailable } from "../unavailable.ts";
import { SessionFolder } from "./folder.ts";
import { lockFolder, type Unlock } from "./lock.ts";
import type { SessionRecord } from "./record.ts";
import { isDiskFull, Reserve } from "./reserve.ts";
import { judgeSwap } from "./rules.ts";

/** Names among the session locks, which no upload id can have. */
const [COUNTERS_LOCK, SUMMARIES_LOCK, RESERVE_LOCK] = [".counters", ".summaries", ".reserve"];
/** A page reads this many journals at once, so that a long page does not use up the process's open files. */
const READS_AT_ONCE = 32;
/** After a failure the summaries are written whole, which is too much to try at every sweep. */
const PAUSE_AFTER_FAILED_SAVE = 10 * MINUTE;

/**
 * The session store of a gateway without Redis. Each session has a journal file in one folder, which is
 * locked against other processes. The indexes are in memory.
 */
export class LocalSessions implements SessionStore {
  readonly #log: Log;
  readonly #unlock: Unlock;
  readonly #folder: SessionFolder;
  readonly #reserve: Reserve;
  readonly #fullness: Fullness;
  readonly #sessionLocks = new KeyedMutex();
  readonly #ownerLocks = new KeyedMutex();
  #savesPausedUntil = 0;
  #closing: Promise<void> | undefined;

  /** Locks the folder and indexes its sessions. Files that cannot be read are reported to `log`. */
  static async open(dir: string, { log = silentLog }: { log?: Log } = {}): Promise<LocalSessions> {
    const unusable = (cause: Error): never => {
      throw new Error(
        `Cannot keep sessions in ${dir} (${cause.message}). Choose a folder that can be written to.`,
        { cause },
      );
    };
    await makeFolder(dir).catch(unusable);
    const unlock = await lockFolder(dir).catch(unusable);
    if (!unlock) {
      throw new Error(
        `Another gateway is using ${dir}. Stop it, or give this one a data folder of its own. Nodes that share uploads need Redis and S3.`,
      );
    }
    const sessions = new LocalSessions(dir, log, unlock);
    await sessions.#folder.open().catch((error) => unlock().then(() => unusable(error)));
    return sessions;
  }

  private constructor(dir: string, log: Log, unlock: Unlock) {
    this.#log = log;
    this.#unlock = unlock;
    this.#folder = new SessionFolder(dir, log);
    this.#reserve = new Reserve(dir);
    this.#fullness = new Fullness(log, {
      store: "The data folder's disk",
      remedy: "Delete uploads, or give the disk more space.",
    });
  }

  /** Lets the writes under way finish, refuses later ones, and frees the folder. */
  close(): Promise<void> {
    this.#closing ??= this.#sessionLocks
      .idle()
      .then(() => this.#saveSummaries())
      .then(() => (this.#folder.indexes.byId.size === 0 ? this.#reserve.delete() : undefined))
      .finally(this.#unlock);
    return this.#closing;
  }

  async get(id: string): Promise<Session | undefined> {
    return structuredClone((await this.#read(id))?.session);
  }

  async swap(change: Swap): Promise<SwapResult> {
    const swap = structuredClone(change);
    const { id, owner } = swap.session;
    if (!isUploadId(id)) throw new Error(`${JSON.stringify(id)} is not an upload id.`);
    // Only a swap that is checked against the owner's limits needs to wait for the owner's other swaps.
    const limited = swap.charge !== undefined || (swap.expected === null && swap.maxActive !== undefined);
    return this.#change(id, () =>
      limited ? this.#ownerLocks.take(owner, () => this.#swap(swap)) : this.#swap(swap),
    );
  }

  async parts(id: string): Promise<Part[]> {
    return structuredClone((await this.#read(id))?.parts ?? []);
  }

  async segments(id: string): Promise<Segment[]> {
    return structuredClone((await this.#read(id))?.segments ?? []);
  }

  remove({ id, owner, revision }: Session): Promise<void> {
    return this.#change(id, async () => {
      const record = await this.#folder.load(id);
      if (record?.session.revision !== revision) return;
      for (const counter of record.counters.values()) {
        const save = (): Promise<void> => this.#folder.counters.save(counter);
        await this.#ownerLocks.take(owner, () => this.#reserve.spendOn(save, { frees: true }));
      }
      await this.#folder.delete(record);
    });
  }

  async list({ after, limit, ...filter }: ListQuery): Promise<Session[]> {
    const found: Session[] = [];
    while (found.length < limit) {
      const wanted = Math.min(limit - found.length, READS_AT_ONCE);
      const page = this.#folder.indexes.page({ ...filter, after, limit: wanted });
      for (const session of await Promise.all(page.map(({ id }) => this.#getIfReadable(id)))) {
        if (session) found.push(session);
      }
      if (page.length < wanted) break;
      after = page.at(-1);
    }
    return found;
  }

  async due(now: number, limit: number): Promise<string[]> {
    // The store's chores are done here because this method is called regularly, and the store has no timer.
    await this.#change(COUNTERS_LOCK, () => this.#folder.counters.dropExpired());
    const full = this.#fullness.full && (await this.isFull());
    const maySave = !full && !this.#closing && Date.now() >= this.#savesPausedUntil;
    if (maySave && !this.#sessionLocks.isTaken(SUMMARIES_LOCK)) {
      void this.#sessionLocks.take(SUMMARIES_LOCK, () => this.#saveSummaries());
    }
    return this.#folder.indexes.due(now, limit).map(({ id }) => id);
  }

  isFull(): Promise<boolean> {
    return this.#change(RESERVE_LOCK, () => this.#lacksReserve());
  }

  async #swap(swap: Swap): Promise<SwapResult> {
    const { session, active, parts, segments, charge } = swap;
    const { counters, indexes } = this.#folder;
    const current = await this.#folder.load(session.id);
    const verdict = judgeSwap(swap, {
      revision: current?.session.revision,
      activeCount: indexes.activeCount(session.owner),
      charged: charge ? counters.bytes(session.owner, charge.day) : 0,
    });
    if (verdict !== "apply") return verdict;

    const charged = charge && [counters.after(session.owner, charge)];
    const commit = (): Promise<void> =>
      this.#folder.commit(current, { session, active, parts, segments, counters: charged });
    if (current) {
      const frees = active !== current.active || session.deleted !== current.session.deleted;
      await this.#reserve.spendOn(commit, { frees });
    } else await this.#createIfRoom(commit);
    return "swapped";
  }

  async #createIfRoom(create: () => Promise<void>): Promise<void> {
    if (await this.#lacksReserve()) throw new StoreFullError();
    await create().catch((error) => {
      if (!isDiskFull(error)) throw error;
      this.#reserve.doubt();
      this.#fullness.full = true;
      throw new StoreFullError();
    });
  }

  async #lacksReserve(): Promise<boolean> {
    this.#fullness.full = !(await this.#reserve.refill());
    return this.#fullness.full;
  }

  #saveSummaries(): Promise<void> {
    return this.#folder.summaryFile.save().catch((err) => {
      this.#savesPausedUntil = Date.now() + PAUSE_AFTER_FAILED_SAVE;
      this.#log.warn({ err }, "cannot save the session summaries, so the next start may be slower");
    });
  }

  async #read(id: string): Promise<SessionRecord | undefined> {
    return this.#folder.peek(id) ?? this.#locked(id, () => this.#folder.load(id));
  }

  async #getIfReadable(id: string): Promise<Session | undefined> {
    try {
      return await this.get(id);
    } catch (error) {
      if (!this.#folder.isUnreadable(id)) throw error;
      return undefined;
    }
  }

  async #change<T>(id: string, work: () => Promise<T>): Promise<T> {
    if (this.#closing) throw sessionsUnavailable(new Error("The session store is closed."));
    return this.#locked(id, work);
  }

  async #locked<T>(id: string, work: () => Promise<T>): Promise<T> {
    try {
      return await this.#sessionLocks.take(id, work);
    } catch (error) {
      throw error instanceof Error && "syscall" in error ? sessionsUnavailable(error) : error;
    }
  }
}
