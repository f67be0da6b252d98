import { Command, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import type { Caller } from "../../core/caller";
import { scoped } from "../../core/events";
import { Runner } from "../../core/runner";
import { job } from "../domain/job";
import { OpenJobs } from "../reactors/open-jobs";

/** Changes nothing if the job has ended or is already stopping. */
export class AbortJob extends Command<void> {
  constructor(
    readonly caller: Caller,
    readonly jobId: string,
  ) {
    super();
  }
}

@CommandHandler(AbortJob)
export class AbortJobHandler implements ICommandHandler<AbortJob> {
  constructor(
    private readonly runner: Runner,
    private readonly openJobs: OpenJobs,
  ) {}

  async execute({ caller, jobId }: AbortJob): Promise<void> {
    const cause = {
      actor: caller.actor,
      correlationId: this.openJobs.get(scoped(caller.org, jobId))?.correlationId ?? jobId,
    };
    await this.runner.execute(job, scoped(caller.org, jobId), { type: "Abort", by: caller }, cause);
  }
}
