import {
  type Changes,
  type Collection,
  DocumentStore,
  endOfPrefix,
  type Range,
  type Stored,
} from "../../core/document-store";
import { Database, type Schema } from "./database";

/** Each collection is a table of its own, made on first use. */
const SCHEMA: Schema = {
  title: "document store",
  applicationId: 0x4d55_5344,
  migrations: ["CREATE TABLE collections (name TEXT PRIMARY KEY) STRICT"],
};

type Row = [id: string, stamp: string | null, body: string];

export class SqliteDocumentStore extends DocumentStore {
  private readonly db: Database;
  private readonly tables = new Map<string, Promise<string>>();

  constructor(file: string) {
    super();
    this.db = new Database(file, SCHEMA);
  }

  async read<Body>(from: Collection<Body>, ids: readonly string[]): Promise<Stored<Body>[]> {
    const table = await this.table(from);
    const sql = `SELECT id, stamp, body FROM ${table} WHERE id IN (SELECT value FROM json_each(?))`;
    return this.select(sql, JSON.stringify(ids));
  }

  async scan<Body>(from: Collection<Body>, range: Range): Promise<Stored<Body>[]> {
    const { index, prefix, after, descending, limit } = range;
    const table = await this.table(from);
    const key = index === undefined ? "id" : identifier("key", index);
    const end = endOfPrefix(prefix);
    // One lower and one upper bound, so that SQLite starts at the cursor and not at the prefix.
    const resumesUp = !descending && after !== undefined && after >= prefix;
    const resumesDown = descending && after !== undefined && after < end;
    const sql = `SELECT id, stamp, body FROM ${table}
      WHERE ${key} ${resumesUp ? ">" : ">="} ? AND ${key} < ?
      ORDER BY ${key} ${descending ? "DESC" : "ASC"} LIMIT ?`;
    return this.select(sql, resumesUp ? after : prefix, resumesDown ? after : end, limit);
  }

  async write<Body>(to: Collection<Body>, { put = [], remove = [] }: Changes<Body>): Promise<void> {
    if (put.length + remove.length === 0) return;
    const table = await this.table(to);
    const indexes = Object.entries(to.indexes ?? {});
    const columns = ["id", "stamp", "body", ...indexes.map(([name]) => identifier("key", name))];
    const rows = put.map(({ id, stamp, body }) => [
      id,
      stamp ?? null,
      JSON.stringify(body),
      ...indexes.map(([, key]) => key(body) ?? null),
    ]);
    await this.db.write(
      () => {
        const upsert = this.db.statement(
          `INSERT INTO ${table} (${columns.join()}) VALUES (${columns.map(() => "?").join()})
         ON CONFLICT DO UPDATE SET ${columns
           .slice(1)
           .map((it) => `${it} = excluded.${it}`)
           .join()}
         WHERE (stamp >= excluded.stamp) IS NOT TRUE`,
        );
        for (const row of rows) upsert.run(row);
        for (const id of remove) this.db.statement(`DELETE FROM ${table} WHERE id = ?`).run(id);
      },
      put.length > 0 && put.every(({ stamp }) => stamp !== undefined),
    );
  }

  async removePrefix<Body>(from: Collection<Body>, prefix: string): Promise<void> {
    const sql = `DELETE FROM ${await this.table(from)} WHERE id >= ? AND id < ?`;
    await this.db.write(() => this.db.statement(sql).run(prefix, endOfPrefix(prefix)));
  }

  async drop(name: string): Promise<void> {
    const table = identifier("docs", name);
    this.tables.delete(name);
    await this.db.write(() => {
      this.db.execute(`DROP TABLE IF EXISTS ${table}`);
      this.db.statement("DELETE FROM collections WHERE name = ?").run(name);
    });
  }

  async ping(): Promise<void> {
    await this.db.read(() => this.db.statement("SELECT count(*) FROM collections").get());
  }

  close(): Promise<void> {
    this.db.close();
    return Promise.resolve();
  }

  private select<Body>(sql: string, ...values: unknown[]): Promise<Stored<Body>[]> {
    return this.db.read(() =>
      this.db
        .statement<Row>(sql)
        .raw()
        .all(...values)
        .map(([id, stamp, body]) => ({
          id,
          stamp: stamp ?? undefined,
          body: JSON.parse(body) as Body,
        })),
    );
  }

  private table<Body>(collection: Collection<Body>): Promise<string> {
    let table = this.tables.get(collection.name);
    if (!table) {
      table = this.create(collection.name, Object.keys(collection.indexes ?? {}));
      this.tables.set(collection.name, table);
      table.catch(() => this.tables.delete(collection.name));
    }
    return table;
  }

  private async create(name: string, indexes: string[]): Promise<string> {
    const table = identifier("docs", name);
    const keys = indexes.map((index) => identifier("key", index));
    const known = "SELECT 1 FROM collections WHERE name = ?";
    // Asked first, so that reading needs no write and goes on when the disk is full.
    if (await this.db.read(() => this.db.statement(known).get(name))) return table;

    const columns = ["id TEXT PRIMARY KEY", "stamp TEXT", ...keys.map((key) => `${key} TEXT`)];
    await this.db.write(() => {
      this.db.execute(`CREATE TABLE IF NOT EXISTS ${table} (${columns.join()}, body TEXT) STRICT`);
      for (const key of keys) {
        this.db.execute(
          `CREATE INDEX IF NOT EXISTS ${table}_${key} ON ${table} (${key}) WHERE ${key} NOT NULL`,
        );
      }
      this.db.statement("INSERT OR IGNORE INTO collections VALUES (?)").run(name);
    });
    return table;
  }
}

/** Names come from our own code; the check keeps it so. */
function identifier(kind: "docs" | "key", name: string): string {
  if (!/^\w+$/.test(name)) throw new Error(`"${name}" cannot name a collection or an index`);
  return `${kind}_${name}`;
}
