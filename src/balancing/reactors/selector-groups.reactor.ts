import { EventsHandler, type IEventHandler, QueryBus } from "@nestjs/cqrs";
import { unscoped } from "../../core/events";
import { Lifetime } from "../../core/lifetime";
import { Committed } from "../../core/log-tail";
import { Runner } from "../../core/runner";
import { nodeStreams, type Vitals } from "../../fleet/domain/events";
import { ListVitals } from "../../fleet/queries/list-vitals.query";
import { Board } from "../board";
import { balancer } from "../domain/balancer";
import { balancerStreams } from "../domain/events";
import { selectMembers } from "../domain/selection";

const GATHER_MS = 200;

/** Keeps the groups that have a selector in step with the fleet. */
@EventsHandler(Committed)
export class SelectorGroups implements IEventHandler<Committed> {
  readonly start: () => void;

  constructor(
    private readonly board: Board,
    private readonly runner: Runner,
    private readonly queries: QueryBus,
    private readonly lifetime: Lifetime,
  ) {
    this.start = lifetime.onDemand("follow the groups' selectors", () => this.follow(), GATHER_MS);
  }

  handle({ events }: Committed): void {
    if (
      events.some(
        (event) =>
          nodeStreams.has(event) || (balancerStreams.has(event) && event.type === "GroupCreated"),
      )
    )
      this.start();
  }

  private async follow(): Promise<void> {
    const fleets = new Map<string, readonly Vitals[]>();
    const changes: Promise<void>[] = [];
    for (const { id, name, group } of this.board.groups()) {
      const { selector, port } = group.managed ?? {};
      if (selector === undefined) continue;
      const { org } = unscoped(id);
      const fleet = fleets.get(org) ?? (await this.queries.execute(new ListVitals(org)));
      fleets.set(org, fleet);
      const setMembers = async () => {
        const { members } = selectMembers(fleet, selector, port);
        await this.runner.execute(balancer, id, {
          type: "SetMembers",
          group: name,
          members,
          selector,
        });
      };
      changes.push(this.lifetime.run(`follow the selector of ${name}`, setMembers));
    }
    await Promise.all(changes);
  }
}
