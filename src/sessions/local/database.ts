import { join, resolve } from "node:path";
import { setTimeout as sleep, setImmediate as yieldToLoop } from "node:timers/promises";
import { makeFolder } from "../../base/fs/durable.ts";
import { isDiskFull, Reserve } from "../../base/fs/reserve.ts";
import { sessionsUnavailable } from "../unavailable.ts";
import { Connection, type Sql } from "./connection.ts";
import { SCHEMA, SCHEMA_VERSION } from "./schema.ts";

const LOCK_TRIES = 4;

/** The write-ahead log is kept short, so that on a full disk the reserve is enough to empty it. */
const SETTINGS = `
  PRAGMA data.journal_mode = WAL;
  PRAGMA data.synchronous = FULL;
  PRAGMA data.secure_delete = FAST;
  PRAGMA wal_autocheckpoint = 200;
  PRAGMA temp_store = MEMORY;
`;

interface Write {
  work(sql: Sql): unknown;
  frees: boolean;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

/**
 * The SQLite file that holds the sessions and jobs of a gateway without Redis. Writes that arrive together
 * share one commit, which waits for the disk on another thread.
 */
export class Database {
  readonly reserve: Reserve;
  readonly #connection: Connection;
  readonly #waiting: Write[] = [];
  /** Set while any write waits or runs. */
  #writing?: Promise<void>;
  /** Set while a group of writes has the connection. */
  #committing?: Promise<void>;
  #closing?: Promise<void>;

  /** Resolves to undefined if another gateway has the database. */
  static async open(dir: string): Promise<Database | undefined> {
    await makeFolder(dir);
    const connection = new Connection();
    // This lock keeps out a second gateway, and ends with its process however that dies. Asked for before the
    // file is attached, it also spares SQLite a file of shared memory, for which a full disk has no room.
    await connection.exec("PRAGMA locking_mode = EXCLUSIVE");
    for (let tried = 0; tried < LOCK_TRIES; tried++) {
      try {
        connection.run("ATTACH ? AS data", resolve(join(dir, "partway.db")));
        await prepare(connection);
        return new Database(connection, new Reserve(dir));
      } catch (error) {
        await connection.exec("DETACH data").catch(() => {});
        if (!/database is locked/.test(String(error))) throw error;
        // Two gateways that start together can each be in the other's way.
        await sleep(Math.random() * 50);
      }
    }
    return undefined;
  }

  private constructor(connection: Connection, reserve: Reserve) {
    this.#connection = connection;
    this.reserve = reserve;
  }

  /** Runs `work` between two commits, so that it sees only what is durable. */
  async read<T>(work: (sql: Sql) => T): Promise<T> {
    while (this.#committing) await this.#committing;
    this.#checkOpen();
    try {
      return work(this.#connection);
    } catch (error) {
      throw translate(error);
    }
  }

  /**
   * Runs `work` atomically, and resolves once that is durable. It may be undone and run again, so it must change
   * nothing outside the database. `frees` says that it leads to freeing disk space.
   */
  write<T>(work: (sql: Sql) => T, { frees = false } = {}): Promise<T> {
    return new Promise((resolve, reject) => {
      this.#checkOpen();
      this.#waiting.push({ work, frees, resolve, reject });
      this.#writing ??= this.#commitWaiting();
    });
  }

  /** Lets the writes under way finish, refuses later calls, and frees the folder. */
  close(): Promise<void> {
    this.#closing ??= Promise.resolve(this.#writing).then(() => this.#connection.exec("DETACH data"));
    return this.#closing;
  }

  async #commitWaiting(): Promise<void> {
    while (this.#waiting.length > 0) {
      // Meanwhile reads run, and more writes join the group.
      await yieldToLoop();
      const group = this.#waiting.splice(0);
      this.#committing = this.#commit(group).catch(() => this.#commitSingly(group));
      await this.#committing;
      this.#committing = undefined;
    }
    this.#writing = undefined;
  }

  async #commit(group: Write[]): Promise<void> {
    const results = await this.#connection.transact(() => group.map(({ work }) => work(this.#connection)));
    for (const [index, write] of group.entries()) write.resolve(results[index]);
  }

  /** After a group has failed, so that one write's fault does not fail the others. */
  async #commitSingly(group: Write[]): Promise<void> {
    for (const write of group) {
      const commit = (): Promise<void> =>
        this.#commit([write]).catch(async (error) => {
          if (!isDiskFull(error)) throw error;
          // Once the log has been emptied into the database, its space is used again.
          await this.#connection.exec("PRAGMA data.wal_checkpoint(RESTART)").catch(() => {});
          return this.#commit([write]);
        });
      await this.reserve.spendOn(commit, write).catch((error) => write.reject(translate(error)));
    }
  }

  #checkOpen(): void {
    if (this.#closing) throw sessionsUnavailable(new Error("The database is closed."));
  }
}

async function prepare(connection: Connection): Promise<void> {
  await connection.exec(SETTINGS);
  const version = connection.all<{ user_version: number }>("PRAGMA data.user_version")[0]?.user_version;
  if (version === 0) await connection.exec(`BEGIN; ${SCHEMA} COMMIT;`);
  else if (version !== SCHEMA_VERSION)
    throw new Error("a later release wrote its database; upgrade this node");
}

/** Faults of SQLite and of the disk have a code, and may be transient. */
function translate(error: unknown): unknown {
  return error instanceof Error && "code" in error ? sessionsUnavailable(error) : error;
}
