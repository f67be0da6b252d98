import { EventsHandler, type IEventHandler } from "@nestjs/cqrs";
import { goneAt, workflows } from "../../../projections/workflows";
import { Deadlines } from "../../core/deadlines";
import { scoped } from "../../core/events";
import { Lifetime } from "../../core/lifetime";
import { Committed } from "../../core/log-tail";
import { Payloads } from "../../core/payloads";
import { ReadModels } from "../../core/read-models";
import { Runner } from "../../core/runner";
import { payloadsOf } from "../descriptions";
import { workflowStreams } from "../domain/events";
import { workflow } from "../domain/workflow";

const MOVES_THE_DEADLINE = ["WorkflowCreated", "WorkflowDeleted", "WorkflowEnded"];

/** Deletes workflows when they expire, and purges deleted ones. One timer, for the next that is due. */
@EventsHandler(Committed)
export class Expiry implements IEventHandler<Committed> {
  readonly start: () => void;

  constructor(
    private readonly readModels: ReadModels,
    private readonly runner: Runner,
    private readonly payloads: Payloads,
    private readonly deadlines: Deadlines,
    private readonly lifetime: Lifetime,
  ) {
    this.start = lifetime.onDemand("remove expired workflows", () => this.sweep());
  }

  handle({ events }: Committed): void {
    if (
      events.some((event) => workflowStreams.has(event) && MOVES_THE_DEADLINE.includes(event.type))
    )
      this.start();
  }

  private async sweep(): Promise<void> {
    while (!this.lifetime.signal.aborted) {
      const [next] = (await this.readModels.page(workflows, { index: "due", prefix: "", limit: 1 }))
        .items;
      const at = next && Date.parse(goneAt(next) ?? next.expires);
      if (!next || at === undefined || at > Date.now())
        return this.deadlines.set("workflow expiry", at, () => this.start());
      const id = scoped(next.org, next.id);
      if (next.deleted) await this.payloads.remove(payloadsOf(id));
      await this.runner.execute(
        workflow,
        id,
        next.deleted
          ? { type: "Purge" }
          : { type: "Delete", keepSeconds: 0, reason: "the job expired" },
      );
    }
  }
}
