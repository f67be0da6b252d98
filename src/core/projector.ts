import { Logger } from "@nestjs/common";
import { backOff } from "./back-off";
import { Bell, pause } from "./bell";
import type { Collection, DocumentStore, Stored } from "./document-store";
import type { EventLog, LogBatch } from "./event-log";
import { LOG_START, type Position, type Recorded } from "./events";
import { Progress } from "./progress";
import type { Projection } from "./projection";

const checkpoints: Collection<Position> = { name: "checkpoints" };

/** While no query waits, events gather for this long and are then written together. */
const GATHER_MS = 100;

/** A batch this large means that the projector is catching up, and must not pause. */
const BACKLOG_EVENTS = 500;

/** A read model that ignores the events still saves its place this often, to restart quickly. */
const CHECKPOINT_EVERY_EVENTS = 2000;

interface Update<Doc> {
  readonly id: string;
  readonly update: (doc: Doc | undefined) => Doc | undefined;
  readonly position: Position;
}

export async function dropGeneration(store: DocumentStore, name: string): Promise<void> {
  await store.drop(name);
  await store.write(checkpoints, { remove: [name] });
}

/**
 * Keeps one generation of a read model up with the log, without transactions: each document is stamped with the
 * last event applied to it and the checkpoint is saved last, so that a repeat changes nothing.
 */
export class Projector<Doc> {
  private readonly logger = new Logger("projections");
  private readonly wanted = new Bell();
  private unsavedEvents = 0;
  readonly collection: Collection<Doc>;
  readonly progress: Progress;
  /** How many events this process has applied, and the time of the last. */
  readonly applied: { events: number; reached?: string } = { events: 0 };

  constructor(
    private readonly projection: Projection<Doc>,
    generation: string,
    private readonly log: EventLog,
    private readonly store: DocumentStore,
  ) {
    this.collection = { name: generation, indexes: projection.indexes };
    this.progress = new Progress(`read model "${projection.name}"`);
  }

  /** Resolves when the documents reflect every event up to `position`. */
  reach(position: Position): Promise<void> {
    if (this.progress.position < position) this.wanted.ring();
    return this.progress.reached(position);
  }

  /** Finds the place from which `run` goes on. */
  async open(): Promise<void> {
    this.progress.advance(await this.checkpoint());
  }

  /** Applies a batch that is being read for several read models. This one may be beyond it already. */
  async feed({ events, position }: LogBatch): Promise<void> {
    const reached = this.progress.position;
    if (position <= reached) return;
    await this.apply(
      events[0] && events[0].position > reached
        ? events
        : events.filter((it) => it.position > reached),
      position,
    );
    this.progress.advance(position);
  }

  async run(signal: AbortSignal): Promise<void> {
    for (let failures = 0; !signal.aborted;) {
      try {
        if (failures > 0) await this.open();
        for await (const { events, position } of this.log.subscribe(
          this.progress.position,
          signal,
        )) {
          await this.apply(events, position);
          this.progress.advance(position);
          failures = 0;
          const hurried = this.progress.waiting > 0 || events.length >= BACKLOG_EVENTS;
          if (!hurried) await this.wanted.next(signal, GATHER_MS);
        }
      } catch (error) {
        this.progress.fail(error);
        if (failures === 0) {
          this.logger.error({ msg: `Read model ${this.projection.name} has stopped`, err: error });
        }
        await pause(backOff(failures++, 100, 2000), signal);
      }
    }
    this.progress.fail("the server is stopping");
  }

  private async checkpoint(): Promise<Position> {
    const { name } = this.collection;
    const [saved] = await this.store.read(checkpoints, [name]);
    if (saved && saved.body <= (await this.log.head())) return saved.body;
    // Documents that are ahead of the log are from before the log was put back to an older copy.
    if (saved) await dropGeneration(this.store, name);
    return LOG_START;
  }

  private async apply(events: readonly Recorded[], position: Position): Promise<void> {
    let updates: Update<Doc>[] = [];
    let changed = false;
    for (const event of events) {
      for (const change of this.projection.project(event)) {
        changed = true;
        if ("id" in change) {
          updates.push({ id: change.id, update: change.update, position: event.position });
        } else {
          await this.write(updates);
          updates = [];
          await this.store.removePrefix(this.collection, change.removePrefix);
        }
      }
    }
    await this.write(updates);

    this.applied.events += events.length;
    this.applied.reached = events.at(-1)?.metadata.time;
    this.unsavedEvents += events.length;
    if (changed || this.unsavedEvents >= CHECKPOINT_EVERY_EVENTS) {
      await this.store.write(checkpoints, {
        put: [{ id: this.collection.name, body: position, stamp: position }],
      });
      this.unsavedEvents = 0;
    }
  }

  private async write(updates: readonly Update<Doc>[]): Promise<void> {
    if (updates.length === 0) return;
    const found = await this.store.read(this.collection, [...new Set(updates.map(({ id }) => id))]);
    const current = new Map(found.map((stored) => [stored.id, stored]));
    const touched = new Set<string>();
    for (const { id, update, position } of updates) {
      const before = current.get(id);
      if (before?.stamp !== undefined && before.stamp >= position) continue;
      const body = update(before?.body);
      if (body !== undefined) current.set(id, { id, body, stamp: position });
      else current.delete(id);
      touched.add(id);
    }

    const put: Stored<Doc>[] = [];
    const remove: string[] = [];
    for (const id of touched) {
      const stored = current.get(id);
      if (stored) put.push(stored);
      else remove.push(id);
    }
    await this.store.write(this.collection, { put, remove });
  }
}
