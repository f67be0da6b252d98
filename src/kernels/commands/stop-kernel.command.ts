import { Command, CommandBus, CommandHandler, type ICommandHandler, QueryBus } from "@nestjs/cqrs";
import type { KernelDoc } from "../../../projections/kernels";
import type { Caller } from "../../core/caller";
import { Refusal } from "../../core/refusal";
import { AwaitKernel } from "../queries/await-kernel.query";
import { ChangeKernel } from "./change-kernel.command";

const PATIENCE_MS = 30_000;

/** Resolves when the kernel has ended, or its node has had its time to say so. */
export class StopKernel extends Command<KernelDoc> {
  constructor(
    readonly caller: Caller,
    readonly doc: KernelDoc,
    readonly forced: boolean,
  ) {
    super();
  }
}

@CommandHandler(StopKernel)
export class StopKernelHandler implements ICommandHandler<StopKernel> {
  constructor(
    private readonly commands: CommandBus,
    private readonly queries: QueryBus,
  ) {}

  async execute({ caller, doc, forced }: StopKernel): Promise<KernelDoc> {
    if (forced && caller.role !== "admin")
      throw new Refusal("forbidden", "Only an administrator may force a kernel's end.");
    await this.commands.execute(
      new ChangeKernel(doc, { type: "Stop", reason: "user-requested", forced }, caller),
    );
    return this.queries.execute(
      new AwaitKernel(caller, doc, "ended", AbortSignal.timeout(PATIENCE_MS)),
    );
  }
}
