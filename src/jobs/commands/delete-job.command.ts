import { Command, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import type { Caller } from "../../core/caller";
import { scoped } from "../../core/events";
import { Payloads } from "../../core/payloads";
import { Runner } from "../../core/runner";
import { job } from "../domain/job";
import { payloadsOf } from "../job-payloads";

/** Deletes an ended job's output, inputs and listings. Its events stay in the log. */
export class DeleteJob extends Command<void> {
  constructor(
    readonly org: string,
    readonly jobId: string,
    readonly caller?: Caller,
  ) {
    super();
  }
}

@CommandHandler(DeleteJob)
export class DeleteJobHandler implements ICommandHandler<DeleteJob> {
  constructor(
    private readonly runner: Runner,
    private readonly payloads: Payloads,
  ) {}

  async execute({ org, jobId, caller }: DeleteJob): Promise<void> {
    const id = scoped(org, jobId);
    const command = { type: "Delete", by: caller } as const;
    // The payloads go first: after a crash in between, the job is still there to be deleted again.
    await this.runner.read(job, id, (state) => job.decide(command, state, Date.now()));
    await this.payloads.remove(payloadsOf(id));
    await this.runner.execute(
      job,
      id,
      command,
      caller && { actor: caller.actor, correlationId: jobId },
    );
  }
}
