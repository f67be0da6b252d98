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
import { closeStores, openStores, sqliteFile, type Stores } from "../../stores/open-stores";
import { FORMAT, LEASE_STREAM, openInstallation } from "../installation";
import { type Entry, KEY_FILES, writeArchive } from "./archive";

const PAYLOADS_PER_READ = 64;

export interface Counts {
  events: number;
  payloads: number;
}

export async function backUp(sources: SettingSources, file: string): Promise<Counts> {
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
    await writeArchive(file, entries(stores, dataDir, counts));
    return counts;
  } finally {
    await closeStores(stores);
  }
}

/** Payloads are stored before the events that refer to them, so they are read after those. */
async function* entries(
  { log, documents }: Stores,
  dataDir: string,
  counts: Counts,
): AsyncGenerator<Entry[]> {
  yield [{ kind: "muster backup", format: FORMAT, takenAt: new Date().toISOString() }];

  let live = false;
  for await (const events of wholeLog(log)) {
    for (const { stream, type } of events)
      if (stream === LEASE_STREAM) live = type === "LeaseTaken";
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
    yield page.map(({ id, body }) => ({ kind: "payload", id, ...body }));
  }
  yield KEY_FILES.filter((name) => existsSync(path.join(dataDir, name))).map((name) => ({
    kind: "file",
    name,
    content: readText(path.join(dataDir, name)),
  }));
  yield [{ kind: "end", ...counts, live }];
}
