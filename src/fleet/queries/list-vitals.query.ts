import { Query, QueryHandler, type IQueryHandler } from "@nestjs/cqrs";
import { Capacity } from "../capacity";
import type { Vitals } from "../domain/events";
import { fieldsOf } from "../domain/search-fields";
import { Roster } from "../roster";

/** How every node of an organisation is doing, from memory alone. */
export class ListVitals extends Query<Vitals[]> {
  constructor(readonly org: string) {
    super();
  }
}

@QueryHandler(ListVitals)
export class ListVitalsHandler implements IQueryHandler<ListVitals> {
  constructor(
    private readonly roster: Roster,
    private readonly capacity: Capacity,
  ) {}

  execute({ org }: ListVitals): Promise<Vitals[]> {
    const docs = [...this.roster.docs].filter(([, doc]) => doc.org === org && !doc.revoked);
    return Promise.resolve(
      docs.map(([id, doc]) => ({
        name: doc.name,
        up: doc.status === "up",
        cpus: doc.facts?.cpus,
        load: this.roster.samplesOf(id).load,
        slotsInUse: doc.facts?.slots ? this.capacity.usedOn(id) / doc.facts.slots : 0,
        drainedBy: doc.drain?.by,
        fields: fieldsOf(doc),
      })),
    );
  }
}
