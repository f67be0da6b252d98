import { Command, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import type { KernelDoc } from "../../../projections/kernels";
import type { Caller } from "../../core/caller";
import { SYSTEM_ACTOR } from "../../core/events";
import { Runner } from "../../core/runner";
import { streamIdOf } from "../domain/events";
import { kernel, type KernelChange } from "../domain/kernel";

/** Without a caller, it is the server's own doing. */
export class ChangeKernel extends Command<void> {
  constructor(
    readonly doc: KernelDoc,
    readonly change: KernelChange,
    readonly caller?: Caller,
  ) {
    super();
  }
}

@CommandHandler(ChangeKernel)
export class ChangeKernelHandler implements ICommandHandler<ChangeKernel> {
  constructor(private readonly runner: Runner) {}

  async execute({ doc, change, caller }: ChangeKernel): Promise<void> {
    const cause = { actor: caller?.actor ?? SYSTEM_ACTOR, correlationId: doc.id };
    await this.runner.execute(kernel, streamIdOf(doc.org, doc), { ...change, id: doc.id }, cause);
  }
}
