import { Command, CommandBus, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import type { KernelDoc } from "../../../projections/kernels";
import { Settings } from "../../config/server-settings";
import type { Caller } from "../../core/caller";
import type { RunRequest } from "../../wire/kernel-protocol";
import { Execution } from "../execution";
import { AttachToKernel } from "./attach-to-kernel.command";

export class RunCode extends Command<Execution> {
  constructor(
    readonly caller: Caller,
    readonly doc: KernelDoc,
    readonly request: RunRequest,
  ) {
    super();
  }
}

@CommandHandler(RunCode)
export class RunCodeHandler implements ICommandHandler<RunCode> {
  constructor(
    private readonly settings: Settings,
    private readonly commands: CommandBus,
  ) {}

  async execute({ caller, doc, request }: RunCode): Promise<Execution> {
    const call = {
      call: "execute",
      with: { ...request, limitSeconds: this.settings.kernels.exec_timeout },
    } as const;
    return new Execution(await this.commands.execute(new AttachToKernel(caller, doc, call)));
  }
}
