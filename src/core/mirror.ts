import type { Stored } from "./document-store";
import { LOG_START, type Position, type Recorded } from "./events";
import { applyTo, type Projection } from "./projection";

/** A whole read model in memory, kept up by the same projection. */
export class Mirror<Doc> {
  readonly docs = new Map<string, Doc>();
  /** The loaded documents may be ahead of the events that are still to come. */
  private stamps = new Map<string, Position | undefined>();
  private duringLoad?: Recorded[];

  constructor(
    private readonly projection: Projection<Doc>,
    private readonly read: () => Promise<Stored<Doc>[]>,
  ) {}

  apply(event: Recorded): void {
    this.duringLoad?.push(event);
    this.applyIn(this.docs, event);
  }

  /** Takes the documents from the store, without missing an event that comes meanwhile. */
  async load(): Promise<void> {
    const meanwhile: Recorded[] = (this.duringLoad = []);
    const found = await this.read().finally(() => (this.duringLoad = undefined));
    this.stamps = new Map(found.map(({ id, stamp }) => [id, stamp]));
    const loaded = new Map(found.map(({ id, body }) => [id, body]));
    for (const event of meanwhile) this.applyIn(loaded, event);

    for (const id of this.docs.keys()) if (!loaded.has(id)) this.docs.delete(id);
    for (const [id, doc] of loaded) this.docs.set(id, doc);
  }

  private applyIn(docs: Map<string, Doc>, event: Recorded): void {
    for (const change of this.projection.project(event)) {
      const stamp = "id" in change ? this.stamps.get(change.id) : undefined;
      if (event.position > (stamp ?? LOG_START)) applyTo(docs, change);
    }
  }
}
