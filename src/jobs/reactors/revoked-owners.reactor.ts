import { EventsHandler, type IEventHandler, QueryBus } from "@nestjs/cqrs";
import { jobs } from "../../../projections/jobs";
import { principalStreams } from "../../access/domain/events";
import { FindPrincipal } from "../../access/queries/find-principal.query";
import { type Cause, scoped, unscoped } from "../../core/events";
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
    private readonly queries: QueryBus,
    private readonly lifetime: Lifetime,
  ) {}

  /** The last server may have died between a revocation and these aborts. */
  start(): Promise<void> {
    return this.review("");
  }

  handle({ events }: Committed): void {
    for (const event of events) {
      if (!principalStreams.has(event) || event.type !== "PrincipalRevoked") continue;
      const { org } = unscoped(principalStreams.idOf(event));
      if (event.data.kind === "user")
        void this.lifetime.run("abort a revoked user's jobs", () =>
          this.review(`${org}/`, event.metadata),
        );
    }
  }

  private async review(prefix: string, cause?: Cause): Promise<void> {
    for (const { org, id, owner, ownerSince } of await this.readModels.all(jobs, {
      index: "open",
      prefix,
    })) {
      const user = await this.queries.execute(new FindPrincipal(org, owner));
      if (!user || user.createdAt !== ownerSince)
        await this.runner.execute(job, scoped(org, id), { type: "Abort" }, cause);
    }
  }
}
