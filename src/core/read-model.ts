import { randomBytes } from "node:crypto";
import { Bell } from "./bell";
import type { AnyProjector } from "./catch-up";
import type { Collection, DocumentStore, Stored } from "./document-store";
import type { EventLog } from "./event-log";
import type { Position } from "./events";
import type { Lifetime } from "./lifetime";
import type { Projection } from "./projection";
import { dropGeneration, Projector } from "./projector";

/** Which collection holds a read model. Switching it is one write, so readers never see a gap. */
interface Pointer {
  readonly serving: string;
  readonly version: number;
  /** The log that the positions in it belong to. */
  readonly log: string;
  /** A collection that is being built or retired, to be dropped if we stop half-way. */
  readonly spare?: string;
}

const pointers: Collection<Pointer> = { name: "read_models" };

export interface ReadModelStatus {
  readonly name: string;
  readonly version: number;
  readonly healthy: boolean;
  /** While a new generation is being built. */
  readonly building?: { readonly events: number; readonly reached?: string };
}

/** A generation that is not in service, and follows the log only as it is fed. */
export interface Draft {
  readonly projector: AnyProjector;
  serve(): Promise<void>;
  discard?(): Promise<void>;
}

interface Generation<Doc> {
  readonly projector: Projector<Doc>;
  readers: number;
  stop(): Promise<void>;
}

/** One projection's documents, through every generation of them. */
export class ReadModel<Doc> {
  private readonly readerLeft = new Bell();
  private serving?: Generation<Doc>;
  private building?: Projector<Doc>;
  private logId = "";

  constructor(
    private readonly projection: Projection<Doc>,
    private readonly log: EventLog,
    private readonly store: DocumentStore,
    private readonly lifetime: Lifetime,
  ) {}

  get position(): Position | undefined {
    return this.serving?.projector.progress.position;
  }

  get status(): ReadModelStatus {
    const { name, version } = this.projection;
    const healthy = this.serving?.projector.progress.healthy ?? false;
    return { name, version, healthy, building: this.building?.applied };
  }

  /** Documents of another version, or from another log, are built anew. */
  async open(logId: string): Promise<Draft> {
    this.logId = logId;
    const found = await this.dropSpare();
    const fits = found?.body.version === this.projection.version && found.body.log === logId;
    const name = fits ? found.body.serving : this.newName();
    if (!fits) {
      await this.point(name, found?.body.serving);
      if (found) await dropGeneration(this.store, found.body.serving);
    }
    const projector = await this.projector(name);
    return { projector, serve: () => Promise.resolve(void (this.serving = this.run(projector))) };
  }

  /** Calls `read` once the documents reflect `position`. They are not dropped until it has ended. */
  async use<T>(position: Position, read: (collection: Collection<Doc>) => Promise<T>): Promise<T> {
    const generation = this.current();
    generation.readers++;
    try {
      await generation.projector.reach(position);
      return await read(generation.projector.collection);
    } finally {
      generation.readers--;
      this.readerLeft.ring();
    }
  }

  /** Begins a new generation beside the one in service. */
  async renew(): Promise<Draft> {
    const old = this.current();
    const [oldName, newName] = [old.projector.collection.name, this.newName()];
    await this.dropSpare();
    await this.point(oldName, newName);
    const projector = (this.building = await this.projector(newName));
    const discard = (): Promise<void> => {
      this.building = undefined;
      return dropGeneration(this.store, newName).catch(() => undefined);
    };
    const serve = async (): Promise<void> => {
      this.building = undefined;
      await this.lifetime.persist(() => this.point(newName, oldName));
      this.serving = this.run(projector);
      while (old.readers > 0) await this.readerLeft.next();
      await old.stop();
      await this.lifetime.persist(() => dropGeneration(this.store, oldName));
    };
    return { projector, serve, discard };
  }

  /** Resolves with the pointer, which is about to be the last record of that collection. */
  private async dropSpare(): Promise<Stored<Pointer> | undefined> {
    const [found] = await this.store.read(pointers, [this.projection.name]);
    if (found?.body.spare) await dropGeneration(this.store, found.body.spare);
    return found;
  }

  private current(): Generation<Doc> {
    if (!this.serving) throw new Error(`Read model ${this.projection.name} has not been started`);
    return this.serving;
  }

  private async projector(name: string): Promise<Projector<Doc>> {
    const projector = new Projector(this.projection, name, this.log, this.store);
    await projector.open();
    return projector;
  }

  private run(projector: Projector<Doc>): Generation<Doc> {
    const retire = new AbortController();
    const signal = AbortSignal.any([retire.signal, this.lifetime.signal]);
    const ended = this.lifetime.run("project events", () => projector.run(signal));
    const stop = (): Promise<void> => {
      retire.abort();
      return ended;
    };
    return { projector, readers: 0, stop };
  }

  private newName(): string {
    return `${this.projection.name}_${randomBytes(4).toString("hex")}`;
  }

  private point(serving: string, spare: string | undefined): Promise<void> {
    const { name: id, version } = this.projection;
    return this.store.write(pointers, {
      put: [{ id, body: { serving, spare, version, log: this.logId } }],
    });
  }
}
