import Sqlite from "better-sqlite3";
import { closeSync, existsSync, mkdirSync, openSync } from "node:fs";
import path from "node:path";
import { codeOf, messageOf, StoreUnavailable } from "../../core/refusal";

export interface Schema {
  /** What to call the database in a message. */
  readonly title: string;
  /** Marks the file as this kind of database (`PRAGMA application_id`). */
  readonly applicationId: number;
  /** Step N takes the file from format N to format N + 1. Never edit a released step. */
  readonly migrations: readonly string[];
}

const BUSY_TIMEOUT_MS = 5000;

/** 16 MB. Index pages change again and again, and a checkpoint copies each of them only once. */
const CHECKPOINT_PAGES = 4000;

/** Failures of the disk or of locking, as opposed to mistakes in our own statements. */
const TRANSIENT = /^SQLITE_(BUSY|LOCKED|FULL|IOERR|CANTOPEN|READONLY|NOMEM|PROTOCOL)/;

interface Write {
  run(): () => void;
  reject(error: unknown): void;
}

/** One SQLite file, in which all writes that are waiting share a transaction and its fsync. */
export class Database {
  private readonly statements = new Map<string, Sqlite.Statement>();
  private readonly db: Sqlite.Database;
  private writes: Write[] = [];
  private needsSync = false;
  private syncs = true;
  private readonly transaction: (writes: Write[]) => (() => void)[];

  constructor(
    file: string,
    private readonly schema: Schema,
  ) {
    let db: Sqlite.Database | undefined;
    try {
      mkdirSync(path.dirname(file), { recursive: true, mode: 0o700 });
      // SQLite gives its journal files the mode of the database.
      if (!existsSync(file)) closeSync(openSync(file, "a", 0o600));
      db = new Sqlite(file, { timeout: BUSY_TIMEOUT_MS });
      enterWalMode(db);
      db.pragma("synchronous = FULL");
      db.pragma(`wal_autocheckpoint = ${CHECKPOINT_PAGES}`);
      db.transaction(migrate).immediate(db, schema);
      this.db = db;
      const transaction = db.transaction((writes: Write[]) => writes.map((write) => write.run()));
      this.transaction = (writes) => transaction.immediate(writes);
    } catch (error) {
      db?.close();
      throw new Error(`Cannot open the ${schema.title} ${file}: ${messageOf(error)}`, {
        cause: error,
      });
    }
  }

  statement<Row = unknown>(sql: string): Sqlite.Statement<unknown[], Row> {
    let statement = this.statements.get(sql);
    if (!statement) this.statements.set(sql, (statement = this.db.prepare(sql)));
    return statement as Sqlite.Statement<unknown[], Row>;
  }

  /** For a change of schema, after which kept statements may name tables that have gone. */
  execute(sql: string): void {
    this.statements.clear();
    this.db.exec(sql);
  }

  /** Runs `query` now, and reports a failure as the ports do. */
  read<T>(query: () => T): Promise<T> {
    try {
      return Promise.resolve(query());
    } catch (error) {
      return Promise.reject(this.translate(error));
    }
  }

  /**
   * Runs `work` in the next transaction and resolves once that is on disk. If `work` throws, the
   * whole transaction fails, so it returns an expected refusal as a value instead.
   *
   * @param rebuildable A power cut may take it back, though never without all later writes too.
   */
  write<T>(work: () => T, rebuildable = false): Promise<T> {
    this.needsSync ||= !rebuildable;
    return new Promise((resolve, reject) => {
      if (this.writes.length === 0) setImmediate(() => this.commit());
      const run = (): (() => void) => {
        const result = work();
        return () => resolve(result);
      };
      this.writes.push({ run, reject });
    });
  }

  close(): void {
    this.commit();
    this.db.close();
  }

  private commit(): void {
    const writes = this.writes.splice(0);
    if (writes.length === 0) return;
    try {
      if (this.syncs !== this.needsSync)
        this.db.pragma(`synchronous = ${this.needsSync ? "FULL" : "NORMAL"}`);
      [this.syncs, this.needsSync] = [this.needsSync, false];
      for (const answer of this.transaction(writes)) answer();
    } catch (error) {
      for (const write of writes) write.reject(this.translate(error));
    }
  }

  private translate(error: unknown): Error {
    const transient = !this.db.open || TRANSIENT.test(codeOf(error) ?? "");
    if (transient) return new StoreUnavailable(this.schema.title, error);
    return error instanceof Error ? error : new Error(messageOf(error));
  }
}

/** When two processes create a file at once, SQLite refuses this step without waiting. */
function enterWalMode(db: Sqlite.Database): void {
  const deadline = Date.now() + BUSY_TIMEOUT_MS;
  for (;;) {
    try {
      db.pragma("journal_mode = WAL");
      return;
    } catch (error) {
      if (codeOf(error) !== "SQLITE_BUSY" || Date.now() > deadline) throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
    }
  }
}

function migrate(db: Sqlite.Database, { title, applicationId, migrations }: Schema): void {
  const format = Number(db.pragma("user_version", { simple: true }));
  const empty = db.prepare("SELECT 1 FROM sqlite_schema").get() === undefined;
  if (!empty && db.pragma("application_id", { simple: true }) !== applicationId) {
    throw new Error(`it is not a Muster ${title}`);
  }
  if (format > migrations.length) {
    throw new Error(
      `it has format ${format}, and this Muster reads up to format ${migrations.length}. ` +
        "Upgrade Muster.",
    );
  }
  if (format === migrations.length) return;
  for (const step of migrations.slice(format)) db.exec(step);
  db.pragma(`application_id = ${applicationId}`);
  db.pragma(`user_version = ${migrations.length}`);
}
