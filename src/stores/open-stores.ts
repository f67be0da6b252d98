import path from "node:path";
import type { DocumentStore } from "../core/document-store";
import type { EventLog } from "../core/event-log";
import { SqliteDocumentStore } from "./sqlite/sqlite-document-store";
import { SqliteEventLog } from "./sqlite/sqlite-event-log";

export interface Stores {
  readonly log: EventLog;
  readonly documents: DocumentStore;
}

/** Opens the stores that two URLs name. A relative SQLite path starts at `dataDir`. */
export async function openStores(
  urls: { events: string; documents: string },
  dataDir: string,
): Promise<Stores> {
  const fileOf = (url: string): string => path.resolve(dataDir, url.replace(/^sqlite:(\/\/)?/, ""));
  const log = new SqliteEventLog(fileOf(urls.events));
  try {
    return { log, documents: new SqliteDocumentStore(fileOf(urls.documents)) };
  } catch (error) {
    await log.close();
    throw error;
  }
}
