import { type IQueryHandler, Query, QueryBus, QueryHandler } from "@nestjs/cqrs";
import { unlessRefused } from "../../core/refusal";
import type { GroupName } from "../../wire/sasp";
import { Audience, saspListener } from "../audience";
import type { MemberHealth } from "../domain/events";
import { Prober } from "../reactors/prober";
import { GetGroup } from "./get-group.query";

export interface GroupHealth {
  readonly members: readonly MemberHealth[];
  /** Those that are listening, and those that were expected. */
  readonly balancers: readonly string[];
  /** Every balancer has had time to make itself known. */
  readonly complete: boolean;
}

/** How a group stands, and what its balancers know of that. Nothing, if there is no such group. */
export class GetHealth extends Query<GroupHealth | undefined> {
  constructor(
    readonly org: string,
    readonly group: GroupName,
    readonly expected: readonly string[] = [],
  ) {
    super();
  }
}

@QueryHandler(GetHealth)
export class GetHealthHandler implements IQueryHandler<GetHealth> {
  constructor(
    private readonly audience: Audience,
    private readonly prober: Prober,
    private readonly queries: QueryBus,
  ) {}

  async execute({ org, group, expected }: GetHealth): Promise<GroupHealth | undefined> {
    const { audience } = this;
    const found = await this.queries
      .execute(new GetGroup(org, group.name, group.lb))
      .catch(unlessRefused);
    if (!found) return undefined;
    // A SASP balancer may ask seldom, but has made itself known.
    const known = found.flags ? [saspListener(found.lb)] : [];
    const balancers = [...new Set([...expected, ...known, ...audience.listeners(found.group)])];
    const members = found.members.map(
      ({ key, member, standing: { verdict, node, turnedAt = 0 } }) => ({
        key,
        node: node?.name,
        serving: verdict.weight > 0,
        contact: verdict.contact,
        probed: this.prober.probes(key),
        drains: [
          member.drains ?? [],
          member.quiesced ? "a SASP request" : [],
          member.pin === 0 ? "a pin of 0" : [],
          node?.drainedBy ?? [],
        ].flat(),
        unheardBy: balancers.filter(
          (name) => !audience.hasHeard(name, found.group, member, turnedAt),
        ),
      }),
    );
    return { members, balancers, complete: audience.complete };
  }
}
