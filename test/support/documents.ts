import Sqlite from "better-sqlite3";
import path from "node:path";

/** Every document in a server's embedded store, read behind its back, by collection and id. */
export function documentsIn(dir: string) {
  const db = new Sqlite(path.join(dir, "documents.db"), { readonly: true });
  const tables = db.prepare(
    "SELECT name FROM sqlite_master WHERE type = 'table' AND name LIKE 'docs%'",
  );
  const collection = (table: string) => {
    const rows = db.prepare(`SELECT id, body FROM "${table}"`).all();
    return [
      table.slice("docs_".length),
      Object.fromEntries(rows.map(({ id, body }) => [id, JSON.parse(body)])),
    ];
  };
  try {
    return db.transaction(() => Object.fromEntries(tables.pluck().all().map(collection)))();
  } finally {
    db.close();
  }
}

/** The generations that are in service, by their projections' names. */
export function readModelsIn(dir: string) {
  const all = documentsIn(dir);
  return Object.fromEntries(
    Object.entries(all.read_models).map(([name, { serving }]) => [name, all[serving] ?? {}]),
  );
}
