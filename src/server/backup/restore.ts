import { existsSync } from "node:fs";
import path from "node:path";
import { lockDirectory } from "../../config/directory-lock";
import { readText, writeFile } from "../../config/files";
import { loadServerSettings } from "../../config/server-settings";
import type { SettingSources } from "../../config/settings";
import { type Append, MAX_APPEND_BYTES, NO_STREAM, wholeLog } from "../../core/event-log";
import type { NewEvent } from "../../core/events";
import { payloadChunks } from "../../core/payloads";
import { closeStores, openStores, type Stores } from "../../stores/open-stores";
import {
  appendOwn,
  checkLogFormat,
  FORMAT,
  IDENTITY_STREAM,
  LEASE_STREAM,
  readOwn,
} from "../installation";
import { type EntryOf, readArchive } from "./archive";
import type { Counts } from "./back-up";

interface Contents extends EntryOf<"end"> {
  readonly takenAt: string;
  readonly files: readonly EntryOf<"file">[];
}

/** Changes nothing unless the whole file is sound. If it is interrupted, running it again goes on. */
export async function restore(sources: SettingSources, file: string): Promise<Counts> {
  const { data_dir: dataDir, stores: urls } = await loadServerSettings(sources);
  const contents = await inspect(file);
  const unlock = await lockDirectory(dataDir, 0);
  try {
    for (const { name, content } of contents.files) {
      const own = path.join(dataDir, name);
      if (name !== "admin.json" && existsSync(own) && readText(own) !== content) {
        throw new Error(`${own} is another server's. Restore into a new data directory.`);
      }
    }
    const stores = await openStores(urls, dataDir);
    await fill(stores, file, contents).finally(() => closeStores(stores));
    // Last, so that in a new directory no server can open a log that is only half there.
    for (const { name, content } of contents.files) writeFile(path.join(dataDir, name), content);
    return contents;
  } finally {
    unlock();
  }
}

async function inspect(file: string): Promise<Contents> {
  const counted = { events: 0, payloads: 0 };
  const files: EntryOf<"file">[] = [];
  let takenAt = "";
  let end: EntryOf<"end"> | undefined;
  for await (const entries of readArchive(file)) {
    for (const entry of entries) {
      if (entry.kind === "muster backup") takenAt = entry.takenAt;
      if (entry.kind === "event") counted.events++;
      if (entry.kind === "event" && entry.stream === IDENTITY_STREAM) checkLogFormat([entry]);
      if (entry.kind === "payload") counted.payloads++;
      if (entry.kind === "file") files.push(entry);
      if (entry.kind === "end") end = entry;
    }
  }
  if (end?.events !== counted.events || end.payloads !== counted.payloads) {
    throw new Error(`Cannot read ${file}: it is incomplete`);
  }
  return { ...end, takenAt, files };
}

async function fill(
  { log, documents }: Stores,
  file: string,
  { takenAt, live }: Contents,
): Promise<void> {
  const present = (async function* () {
    for await (const events of wholeLog(log)) yield* events;
  })();
  const notEmpty = new Error(
    "The event log is not empty, and is not an unfinished restore of this backup.",
  );
  let next = await present.next();
  for await (const entries of readArchive(file)) {
    const missing: EntryOf<"event">[] = [];
    for (const entry of entries) {
      if (next.done) {
        if (entry.kind === "event") missing.push(entry);
      } else if (entry.kind === "event") {
        if (next.value.id !== entry.id) throw notEmpty;
        next = await present.next();
      } else if (entry.kind !== "muster backup") {
        // Beyond the backup's events there may only be those that end this function.
        for (; !next.done; next = await present.next()) {
          if (!["LeaseReleased", "LogRestored"].includes(next.value.type)) throw notEmpty;
        }
      }
    }
    await log.appendInOrder(appendsOf(missing));
    const put = entries.flatMap((it) =>
      it.kind === "payload" ? { id: it.id, body: { data: it.data, order: it.order } } : [],
    );
    await documents.write(payloadChunks, { put });
  }

  // The server that held the lease does not hold it here.
  const lease = await readOwn(log, LEASE_STREAM);
  if (lease.at(-1)?.type === "LeaseTaken") {
    await appendOwn(log, LEASE_STREAM, lease.length - 1, { type: "LeaseReleased", data: {} });
  }
  const revision = (await readOwn(log, IDENTITY_STREAM)).at(-1)?.revision ?? NO_STREAM;
  await appendOwn(log, IDENTITY_STREAM, revision, {
    type: "LogRestored",
    data: { format: FORMAT, takenAt, live },
  });
}

/** Neighbours in one stream share an append, as far as its limit allows. */
function appendsOf(events: readonly EntryOf<"event">[]): Append[] {
  const appends: [string, number, NewEvent[]][] = [];
  let bytes = 0;
  for (const { stream, revision, id, type, data, metadata } of events) {
    const event = { id, type, data, metadata };
    const size = Buffer.byteLength(JSON.stringify(event));
    const last = appends.at(-1);
    if (last?.[0] === stream && (bytes += size) <= MAX_APPEND_BYTES) {
      last[2].push(event);
    } else {
      appends.push([stream, revision - 1, [event]]);
      bytes = size;
    }
  }
  return appends;
}
