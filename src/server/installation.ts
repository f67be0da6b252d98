import { randomUUID } from "node:crypto";
import type { Collection } from "../core/document-store";
import { type EventLog, NO_STREAM, RevisionConflict } from "../core/event-log";
import {
  Category,
  type DomainEvent,
  type EventsOf,
  type Recorded,
  SYSTEM_ACTOR,
} from "../core/events";
import type { Stores } from "../stores/open-stores";

/** Of the events and payloads in any store. Raise it when an older Muster would misread them. */
export const FORMAT = 1;

export type InstallationEvent = EventsOf<{
  /** `keys` is the id of the server keys that belong with this log. */
  InstallationCreated: { format: number; keys: string };
  /** `live`: a server went on working after the backup was taken. */
  LogRestored: { format: number; takenAt: string; live: boolean };
  LeaseTaken: { holder: string; host: string };
  LeaseReleased: Record<string, never>;
}>;

export const installationStreams = new Category<InstallationEvent>("installation");
export const IDENTITY_STREAM = installationStreams.stream("_identity");
export const LEASE_STREAM = installationStreams.stream("_lease");

const formats: Collection<number> = { name: "formats" };

export interface Installation {
  /** Differs between a log and its restored copy, whose positions differ too. */
  readonly logId: string;
  /** Work begun before this may have gone further than the log says. */
  readonly doubtfulBefore?: string;
}

/** These streams are written before any runner exists, one event at a time. */
export function appendOwn(
  log: EventLog,
  stream: string,
  expected: number,
  event: InstallationEvent,
): Promise<unknown> {
  const id = randomUUID();
  const metadata = {
    actor: SYSTEM_ACTOR,
    correlationId: id,
    time: new Date().toISOString(),
    version: 1,
  };
  return log.append(stream, expected, [{ ...event, id, metadata }]);
}

export async function readOwn(
  log: EventLog,
  stream: string,
  fromRevision = 0,
): Promise<Recorded<InstallationEvent>[]> {
  const events: Recorded<InstallationEvent>[] = [];
  for await (const page of log.readStream(stream, fromRevision)) {
    events.push(...page.filter((event) => installationStreams.has(event)));
  }
  return events;
}

export function checkFormat(what: string, format: number): void {
  if (format <= FORMAT) return;
  throw new Error(
    `The ${what} has format ${format}, and this Muster reads up to format ${FORMAT}. Upgrade Muster.`,
  );
}

/** Refuses a log that a later Muster has written, whatever type of event says so. */
export function checkLogFormat(identity: readonly DomainEvent[]): void {
  for (const { data } of identity)
    if ("format" in data) checkFormat("event log", Number(data.format));
}

/** Makes sure that the stores are this installation's and readable, and claims them if they are empty. */
export async function openInstallation(
  { log, documents }: Stores,
  keys: string,
): Promise<Installation> {
  let identity = await readOwn(log, IDENTITY_STREAM);
  checkLogFormat(identity);
  const [stored] = await documents.read(formats, ["documents"]);
  checkFormat("document store", stored?.body ?? FORMAT);
  if (identity.length === 0) {
    const created = { type: "InstallationCreated", data: { format: FORMAT, keys } } as const;
    await appendOwn(log, IDENTITY_STREAM, NO_STREAM, created).catch((error: unknown) => {
      if (!(error instanceof RevisionConflict)) throw error;
    });
    identity = await readOwn(log, IDENTITY_STREAM);
  }

  const [first] = identity;
  if (first?.type !== "InstallationCreated" || first.data.keys !== keys) {
    throw new Error(
      "The event log belongs to a server with other keys, and its nodes would not trust this one. " +
        "Replace keys/ in the data directory with a copy of that server's, or finish the restore.",
    );
  }
  if (!stored) await documents.write(formats, { put: [{ id: "documents", body: FORMAT }] });
  const restored = identity.findLast(({ type, data }) => type === "LogRestored" && data.live);
  return { logId: (identity.at(-1) ?? first).id, doubtfulBefore: restored?.metadata.time };
}
