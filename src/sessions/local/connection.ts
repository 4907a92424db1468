import Sqlite from "libsql";
import AsyncSqlite from "libsql/promise";

type Value = string | number | null;

/** Runs SQL statements, whose `?` stand for the values. */
export interface Sql {
  all<Row>(statement: string, ...values: Value[]): Row[];
  /** Returns how many rows have changed. */
  run(statement: string, ...values: Value[]): number;
}

/** The SQLite driver. Its database is in memory and files are attached, since only detaching closes one at once. */
export class Connection implements Sql {
  readonly #driver = new Sqlite(":memory:");
  readonly #statements = new Map<string, Sqlite.Statement<[Value[]]>>();

  all<Row>(statement: string, ...values: Value[]): Row[] {
    return this.#prepare(statement).all(values) as Row[];
  }

  run(statement: string, ...values: Value[]): number {
    return this.#prepare(statement).run(values).changes;
  }

  /** Runs a script on another thread. Nothing else may use the connection until it settles. */
  async exec(script: string): Promise<void> {
    // The driver's two classes wrap the same handle, and each has only one kind of call.
    await AsyncSqlite.prototype.exec.call(this.#driver, script);
  }

  /** Runs `work` at once, and commits on another thread. */
  async transact<T>(work: () => T): Promise<T> {
    this.run("BEGIN");
    try {
      const result = work();
      await this.exec("COMMIT");
      return result;
    } finally {
      if (this.#driver.inTransaction) this.run("ROLLBACK");
    }
  }

  #prepare(text: string): Sqlite.Statement<[Value[]]> {
    const statement = this.#statements.get(text) ?? this.#driver.prepare<[Value[]]>(text);
    this.#statements.set(text, statement);
    return statement;
  }
}
