import { Injectable } from "@nestjs/common";
import { DocumentStore, keyOf, type Range, scanAll, type Stored } from "./document-store";
import { EventLog } from "./event-log";
import type { Position } from "./events";
import { Lifetime } from "./lifetime";
import { LogTail } from "./log-tail";
import { mapPage, type Page, pageOf } from "./page";
import type { Projection } from "./projection";
import { Projector } from "./projector";
import { Runner } from "./runner";

const SCAN_PAGE = 1000;

/** Answers queries from the projections. A query sees every earlier write of this process. */
@Injectable()
export class ReadModels {
  private readonly projectors = new Map<
    object,
    Pick<Projector<never>, "open" | "run" | "reach" | "progress">
  >();
  private readonly mirrorLoaders: (() => Promise<void>)[] = [];

  constructor(
    private readonly log: EventLog,
    private readonly store: DocumentStore,
    private readonly runner: Runner,
    private readonly tail: LogTail,
    private readonly lifetime: Lifetime,
  ) {}

  get healthy(): boolean {
    return [...this.projectors.values()].every(({ progress }) => progress.healthy);
  }

  /** Each module registers its projections before the server starts. */
  register<Doc>(projection: Projection<Doc>): void {
    this.projectors.set(projection, new Projector(projection, this.log, this.store));
  }

  /**
   * A registered read model in memory, for paths too hot to ask the store. It is filled at start
   * and changes just before reactors see each event.
   */
  mirror<Doc>(projection: Projection<Doc>): ReadonlyMap<string, Doc> {
    const docs = new Map<string, Doc>();
    const stamps = new Map<string, Position | undefined>();
    this.mirrorLoaders.push(async () => {
      for (const { id, body, stamp } of await this.stored(projection, { prefix: "" })) {
        docs.set(id, body);
        stamps.set(id, stamp);
      }
    });
    this.tail.mirror((event) => {
      for (const change of projection.project(event)) {
        if ("removePrefix" in change) {
          for (const id of docs.keys()) if (id.startsWith(change.removePrefix)) docs.delete(id);
        } else if (event.position > (stamps.get(change.id) ?? "")) {
          const doc = change.update(docs.get(change.id));
          if (doc === undefined) docs.delete(change.id);
          else docs.set(change.id, doc);
        }
      }
    });
    return docs;
  }

  /** Resolves when every read model and mirror has reached `head`. */
  async start(head: Position): Promise<void> {
    const projectors = [...this.projectors.values()];
    await Promise.all(projectors.map((projector) => projector.open()));
    for (const projector of projectors) {
      void this.lifetime.run("project events", () => projector.run(this.lifetime.signal));
    }
    await Promise.all(projectors.map((projector) => projector.reach(head)));
    await Promise.all(this.mirrorLoaders.map((load) => load()));
  }

  async get<Doc>(projection: Projection<Doc>, id: string): Promise<Doc | undefined> {
    return (await this.getMany(projection, [id])).get(id);
  }

  async getMany<Doc>(projection: Projection<Doc>, ids: string[]): Promise<Map<string, Doc>> {
    const { collection } = await this.current(projection);
    const found = await this.store.read(collection, ids);
    return new Map(found.map(({ id, body }) => [id, body]));
  }

  /** One page of a range. The cursor is the key without the prefix, so it cannot leave the range. */
  async page<Doc>(projection: Projection<Doc>, range: Range): Promise<Page<Doc>> {
    const { collection } = await this.current(projection);
    const { prefix, index, limit } = range;
    const after = range.after === undefined ? undefined : prefix + range.after;
    const found = await this.store.scan(collection, { ...range, after, limit: limit + 1 });
    const cursorOf = (last: Stored<Doc>): string =>
      keyOf(collection, last, index).slice(prefix.length);
    return mapPage(pageOf(found, limit, cursorOf), ({ body }) => body);
  }

  /** A whole range, for those that are known to be of bounded size. */
  async all<Doc>(projection: Projection<Doc>, range: Omit<Range, "limit">): Promise<Doc[]> {
    return (await this.stored(projection, range)).map(({ body }) => body);
  }

  private async stored<Doc>(
    projection: Projection<Doc>,
    range: Omit<Range, "limit">,
  ): Promise<Stored<Doc>[]> {
    const { collection } = await this.current(projection);
    const found: Stored<Doc>[] = [];
    for await (const page of scanAll(this.store, collection, { ...range, limit: SCAN_PAGE })) {
      found.push(...page);
    }
    return found;
  }

  private async current<Doc>(projection: Projection<Doc>): Promise<Projector<Doc>> {
    // `register` filed the projector under its own projection.
    const projector = this.projectors.get(projection) as Projector<Doc> | undefined;
    if (!projector) throw new Error(`Projection ${projection.name} is not registered`);
    // Also as far as any other read model has come, so that a later query never shows less.
    let target = this.runner.lastWritten;
    for (const { progress } of this.projectors.values()) {
      if (progress.position > target) target = progress.position;
    }
    await projector.reach(target);
    return projector;
  }
}
