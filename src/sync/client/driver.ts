// How the client reaches SQLite. Its transactions are generators that yield statements, so the same code runs without a pause on a
// synchronous driver, where nothing of the application's can come between, and with awaits on any other.

export type SqlValue = string | number | bigint | Uint8Array | null;
export type SqlRow = Record<string, unknown>;
type MaybePromise<T> = T | Promise<T>;

/** Runs one statement, and gives its rows, if it has any. */
export type Execute = (sql: string, parameters: SqlValue[]) => MaybePromise<SqlRow[]>;

export interface Driver {
  /**
   * Runs `work` in a write transaction, which is rolled back if it throws. No other statement may run inside that transaction.
   * `work` returns a promise only if `execute` does.
   */
  transaction<T>(work: (execute: Execute) => MaybePromise<T>): MaybePromise<T>;
}

export type Steps<T = void> = Generator<{ sql: string; parameters: SqlValue[] }, T, SqlRow[]>;

export function* query<Row = SqlRow>(sql: string, ...parameters: SqlValue[]): Steps<Row[]> {
  return (yield { sql, parameters }) as Row[];
}

export async function transact<T>(driver: Driver, steps: () => Steps<T>): Promise<T> {
  return driver.transaction((execute) => {
    const running = steps();
    const resume = (rows: SqlRow[]): MaybePromise<T> => {
      let step = running.next(rows);
      while (!step.done) {
        const result = execute(step.value.sql, step.value.parameters);
        if (!Array.isArray(result)) return result.then(resume);
        step = running.next(result);
      }
      return step.value;
    };
    return resume([]);
  });
}

interface SynchronousStatement {
  /** better-sqlite3 has it, and refuses `all` where it is false. */
  reader?: boolean;
  all(...parameters: SqlValue[]): unknown[];
  run(...parameters: SqlValue[]): unknown;
}

export interface SynchronousDatabase {
  prepare(sql: string): SynchronousStatement;
  exec(sql: string): unknown;
}

/** For better-sqlite3, and for the libraries that have its interface, such as node:sqlite. */
export function sqliteDriver(database: SynchronousDatabase): Driver {
  return {
    transaction(work) {
      const statements = new Map<string, SynchronousStatement>();
      // To wait for a lock would stop the event loop, which its holder may need. The client tries again later instead.
      const [patience] = database.prepare("pragma busy_timeout").all() as { timeout: number | bigint }[];
      database.exec("pragma busy_timeout = 0");
      try {
        database.exec("begin immediate");
      } finally {
        database.exec(`pragma busy_timeout = ${Number(patience?.timeout ?? 0)}`);
      }
      try {
        const result = work((sql, parameters) => {
          const statement = statements.get(sql) ?? database.prepare(sql);
          statements.set(sql, statement);
          if (statement.reader !== false) return statement.all(...parameters) as SqlRow[];
          statement.run(...parameters);
          return [];
        });
        database.exec("commit");
        return result;
      } catch (error) {
        try {
          database.exec("rollback");
        } catch {
          // After some errors, SQLite has rolled back by itself.
        }
        throw error;
      }
    },
  };
}
