import { existsSync } from "node:fs";
import path from "node:path";
import { readText } from "../../config/files";
import { ServerKeys } from "../../config/server-keys";
import { loadServerSettings } from "../../config/server-settings";
import type { SettingSources } from "../../config/settings";
import { scanAll } from "../../core/document-store";
import { wholeLog } from "../../core/event-log";
import { LOG_START } from "../../core/events";
import { payloadChunks } from "../../core/payloads";
import { fileStreams } from "../../storage/domain/events";
import { closeStores, openStores, sqliteFile, type Stores } from "../../stores/open-stores";
import { FORMAT, LEASE_STREAM, openInstallation } from "../installation";
import { type Entry, KEY_FILES, writeArchive } from "./archive";

const PAYLOADS_PER_READ = 64;

export interface Counts {
  events: number;
  payloads: number;
}

/** `missed` has the paths of files that were replaced or removed before their content was reached. */
type Made = Counts & { missed: string[] };

export async function backUp(sources: SettingSources, file: string): Promise<Made> {
  const { data_dir: dataDir, stores: urls } = await loadServerSettings(sources);
  // Opening would create them, and the backup would be an empty one that looks fine.
  const expected = [
    sqliteFile(urls.events, dataDir),
    sqliteFile(urls.documents, dataDir),
    path.join(dataDir, "keys", "secrets.json"),
  ];
  const missing = expected.find((it) => it !== undefined && !existsSync(it));
  if (missing) throw new Error(`There is no ${missing}. Give the settings that the server has.`);

  const stores = await openStores(urls, dataDir);
  try {
    if ((await stores.log.head()) === LOG_START) {
      throw new Error("The event log is empty. Give the settings that the server has.");
    }
    await openInstallation(stores, (await ServerKeys.load(dataDir)).installation);
    const counts = { events: 0, payloads: 0 };
    const awaited = new Map<string, string>();
    await writeArchive(file, entries(stores, dataDir, counts, awaited));
    return { ...counts, missed: [...awaited.values()] };
  } finally {
    await closeStores(stores);
  }
}

/** Payloads are stored before the events that refer to them, so they are read after those. */
async function* entries(
  { log, documents }: Stores,
  dataDir: string,
  counts: Counts,
  awaited: Map<string, string>,
): AsyncGenerator<Entry[]> {
  yield [{ kind: "muster backup", format: FORMAT, takenAt: new Date().toISOString() }];

  let live = false;
  for await (const events of wholeLog(log)) {
    for (const { stream, type } of events)
      if (stream === LEASE_STREAM) live = type === "LeaseTaken";
    for (const event of events) {
      if (!fileStreams.has(event)) continue;
      awaited.delete(event.data.replaces ?? "");
      if (event.type === "FileStored" && event.data.size > 0)
        awaited.set(event.data.payload, event.data.path);
    }
    counts.events += events.length;
    yield events.map(({ position: _, ...event }) => ({
      kind: "event",
      ...event,
      metadata: { ...event.metadata },
    }));
  }

  for await (const page of scanAll(documents, payloadChunks, {
    prefix: "",
    limit: PAYLOADS_PER_READ,
  })) {
    counts.payloads += page.length;
    for (const { id } of page) awaited.delete(id.slice(0, id.lastIndexOf("/")));
    yield page.map(({ id, body }) => ({ kind: "payload", id, ...body }));
  }
  yield KEY_FILES.filter((name) => existsSync(path.join(dataDir, name))).map((name) => ({
    kind: "file",
    name,
    content: readText(path.join(dataDir, name)),
  }));
  yield [{ kind: "end", ...counts, live }];
}
