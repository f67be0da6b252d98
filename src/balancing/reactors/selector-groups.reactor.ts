import { EventsHandler, type IEventHandler, QueryBus } from "@nestjs/cqrs";
import { pause } from "../../core/bell";
import { unscoped } from "../../core/events";
import { Lifetime } from "../../core/lifetime";
import { Committed } from "../../core/log-tail";
import { Runner } from "../../core/runner";
import { nodeStreams } from "../../fleet/domain/events";
import { ListVitals } from "../../fleet/queries/list-vitals.query";
import { Board } from "../board";
import { balancer } from "../domain/balancer";
import { balancerStreams } from "../domain/events";
import { selectMembers } from "../domain/selection";

const GATHER_MS = 200;

/** Keeps the groups that have a selector in step with the fleet. */
@EventsHandler(Committed)
export class SelectorGroups implements IEventHandler<Committed> {
  private due = false;

  constructor(
    private readonly board: Board,
    private readonly runner: Runner,
    private readonly queries: QueryBus,
    private readonly lifetime: Lifetime,
  ) {}

  handle({ events }: Committed): void {
    if (
      events.some(
        (event) =>
          nodeStreams.has(event) || (balancerStreams.has(event) && event.type === "GroupCreated"),
      )
    )
      this.start();
  }

  start(): void {
    if (this.due) return;
    this.due = true;
    void this.lifetime.run("follow the groups' selectors", async () => {
      await pause(GATHER_MS, this.lifetime.signal);
      this.due = false;
      if (this.lifetime.signal.aborted) return;
      for (const { id, name, group } of this.board.groups()) {
        const { selector, port } = group.managed ?? {};
        if (selector === undefined) continue;
        void this.lifetime.run(`follow the selector of ${name}`, async () => {
          const { members } = selectMembers(
            await this.queries.execute(new ListVitals(unscoped(id).org)),
            selector,
            port,
          );
          await this.runner.execute(balancer, id, {
            type: "SetMembers",
            group: name,
            members,
            selector,
          });
        });
      }
    });
  }
}
