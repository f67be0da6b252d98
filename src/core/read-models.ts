import { Injectable } from "@nestjs/common";
import { catchUp } from "./catch-up";
import {
  type Collection,
  DocumentStore,
  keyOf,
  type Range,
  scanAll,
  type Stored,
} from "./document-store";
import { EventLog } from "./event-log";
import { allOrNone } from "./in-parallel";
import { Lifetime } from "./lifetime";
import { LogTail } from "./log-tail";
import { Mirror } from "./mirror";
import { mapPage, type Page, pageOf } from "./page";
import type { Projection } from "./projection";
import { type Draft, ReadModel, type ReadModelStatus } from "./read-model";
import { Runner } from "./runner";

const SCAN_PAGE = 1000;

type AnyReadModel = Pick<ReadModel<never>, "open" | "renew" | "status" | "position">;

/** Answers queries from the projections. A query sees every earlier write of this process. */
@Injectable()
export class ReadModels {
  private readonly models = new Map<object, AnyReadModel>();
  private readonly mirrors: { load(): Promise<void> }[] = [];

  constructor(
    private readonly log: EventLog,
    private readonly store: DocumentStore,
    private readonly runner: Runner,
    private readonly tail: LogTail,
    private readonly lifetime: Lifetime,
  ) {}

  get status(): ReadModelStatus[] {
    return [...this.models.values()].map((model) => model.status);
  }

  /** Each module registers its projections before the server starts. */
  register<Doc>(projection: Projection<Doc>): void {
    this.models.set(projection, new ReadModel(projection, this.log, this.store, this.lifetime));
  }

  /**
   * A registered read model in memory, for paths too hot to ask the store. It is filled at start
   * and changes just before reactors see each event.
   */
  mirror<Doc>(projection: Projection<Doc>): ReadonlyMap<string, Doc> {
    const mirror = new Mirror(projection, () => this.stored(projection, { prefix: "" }));
    this.mirrors.push(mirror);
    this.tail.mirror((event) => mirror.apply(event));
    return mirror.docs;
  }

  /** Resolves when every read model and mirror has reached the end of the log that `logId` names. */
  async start(logId: string): Promise<void> {
    await this.bringUp((model) => model.open(logId));
  }

  /** Builds every read model anew from the log while queries go on. No reactor hears of it. */
  async rebuild(): Promise<void> {
    await this.bringUp((model) => model.renew());
  }

  async get<Doc>(projection: Projection<Doc>, id: string): Promise<Doc | undefined> {
    return (await this.getMany(projection, [id])).get(id);
  }

  async getMany<Doc>(projection: Projection<Doc>, ids: string[]): Promise<Map<string, Doc>> {
    const found = await this.use(projection, (collection) => this.store.read(collection, ids));
    return new Map(found.map(({ id, body }) => [id, body]));
  }

  /** One page of a range. The cursor is the key without the prefix, so it cannot leave the range. */
  async page<Doc>(projection: Projection<Doc>, range: Range): Promise<Page<Doc>> {
    const { prefix, index, limit } = range;
    const after = range.after === undefined ? undefined : prefix + range.after;
    const found = await this.use(projection, (collection) =>
      this.store.scan(collection, { ...range, after, limit: limit + 1 }),
    );
    const cursorOf = (last: Stored<Doc>): string =>
      keyOf(projection, last, index).slice(prefix.length);
    return mapPage(pageOf(found, limit, cursorOf), ({ body }) => body);
  }

  /** A whole range, for those that are known to be of bounded size. */
  async all<Doc>(projection: Projection<Doc>, range: Omit<Range, "limit">): Promise<Doc[]> {
    return (await this.stored(projection, range)).map(({ body }) => body);
  }

  private stored<Doc>(
    projection: Projection<Doc>,
    range: Omit<Range, "limit">,
  ): Promise<Stored<Doc>[]> {
    return this.use(projection, async (collection) => {
      const found: Stored<Doc>[] = [];
      for await (const page of scanAll(this.store, collection, { ...range, limit: SCAN_PAGE })) {
        found.push(...page);
      }
      return found;
    });
  }

  private use<Doc, T>(
    projection: Projection<Doc>,
    read: (collection: Collection<Doc>) => Promise<T>,
  ): Promise<T> {
    // `register` filed the read model under its own projection.
    const model = this.models.get(projection) as ReadModel<Doc> | undefined;
    if (!model) throw new Error(`Projection ${projection.name} is not registered`);
    // Also as far as anything else has come, so that a later query never shows less.
    let target =
      this.runner.lastWritten > this.tail.announced ? this.runner.lastWritten : this.tail.announced;
    for (const { position = target } of this.models.values())
      if (position > target) target = position;
    return model.use(target, read);
  }

  private async bringUp(begin: (model: AnyReadModel) => Promise<Draft>): Promise<void> {
    const drafts: Draft[] = [];
    try {
      await allOrNone(
        [...this.models.values()].map(async (model) => drafts.push(await begin(model))),
      );
      const pass = () =>
        catchUp(
          drafts.map(({ projector }) => projector),
          this.log,
          this.lifetime.signal,
        );
      // The second has only what came during the first, so no query then waits for long.
      await pass().then(pass);
    } catch (error) {
      for (const draft of drafts) await draft.discard?.();
      throw error;
    }
    await allOrNone(drafts.map((draft) => draft.serve()));
    await Promise.all(this.mirrors.map((mirror) => mirror.load()));
  }
}
