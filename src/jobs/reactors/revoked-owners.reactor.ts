import { EventsHandler, type IEventHandler } from "@nestjs/cqrs";
import { jobs } from "../../../projections/jobs";
import { principalStreams } from "../../access/domain/events";
import { type Recorded, scoped, unscoped } from "../../core/events";
import { Lifetime } from "../../core/lifetime";
import { Committed } from "../../core/log-tail";
import { ReadModels } from "../../core/read-models";
import { Runner } from "../../core/runner";
import { job } from "../domain/job";

/** A revoked user's jobs are aborted, or they would go on starting commands in that user's name. */
@EventsHandler(Committed)
export class RevokedOwners implements IEventHandler<Committed> {
  constructor(
    private readonly readModels: ReadModels,
    private readonly runner: Runner,
    private readonly lifetime: Lifetime,
  ) {}

  handle({ events }: Committed): void {
    for (const event of events) {
      if (
        principalStreams.has(event) &&
        event.type === "PrincipalRevoked" &&
        event.data.kind === "user"
      ) {
        void this.lifetime.run("abort a revoked user's jobs", () => this.abortJobsOf(event));
      }
    }
  }

  private async abortJobsOf(revocation: Recorded): Promise<void> {
    const { org, name } = unscoped(principalStreams.idOf(revocation));
    const open = await this.readModels.all(jobs, { index: "open", prefix: `${org}/` });
    for (const { id, owner, ownerSince = "" } of open) {
      if (owner !== name || ownerSince > revocation.metadata.time) continue;
      await this.runner.execute(job, scoped(org, id), { type: "Abort" }, revocation.metadata);
    }
  }
}
