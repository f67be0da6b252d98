import path from "node:path";
import type { DocumentStore } from "../core/document-store";
import type { EventLog } from "../core/event-log";

export interface Stores {
  readonly log: EventLog;
  readonly documents: DocumentStore;
}

export interface StoreSettings {
  readonly events: string;
  readonly documents: string;
  /** In seconds. */
  readonly timeout: number;
}

/** The file that a `sqlite:` URL names. A relative path starts at `dataDir`. */
export function sqliteFile(url: string, dataDir: string): string | undefined {
  const [, file] = /^sqlite:(?:\/\/)?(.*)$/i.exec(url) ?? [];
  return file === undefined ? undefined : path.resolve(dataDir, file);
}

/** Loads only the drivers that the URLs ask for. A server elsewhere is not contacted yet. */
export async function openStores(settings: StoreSettings, dataDir: string): Promise<Stores> {
  const log = await openLog(settings, dataDir);
  try {
    return { log, documents: await openDocuments(settings, dataDir) };
  } catch (error) {
    await log.close();
    throw error;
  }
}

export async function closeStores({ log, documents }: Stores): Promise<void> {
  await Promise.all([log.close(), documents.close()]);
}

export async function openLog(
  { events: url, timeout }: StoreSettings,
  dataDir: string,
): Promise<EventLog> {
  const file = sqliteFile(url, dataDir);
  return file === undefined
    ? new (await import("./eventstoredb/eventstoredb-log")).EventStoreDbLog(url, timeout * 1000)
    : new (await import("./sqlite/sqlite-event-log")).SqliteEventLog(file);
}

async function openDocuments(
  { documents: url, timeout }: StoreSettings,
  dataDir: string,
): Promise<DocumentStore> {
  const file = sqliteFile(url, dataDir);
  return file === undefined
    ? new (await import("./mongodb/mongodb-document-store")).MongoDbDocumentStore(
        url,
        timeout * 1000,
      )
    : new (await import("./sqlite/sqlite-document-store")).SqliteDocumentStore(file);
}
