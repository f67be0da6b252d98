import { Command, CommandBus, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import type { KernelDoc } from "../../../projections/kernels";
import { Settings } from "../../config/server-settings";
import type { Caller } from "../../core/caller";
import { Lifetime } from "../../core/lifetime";
import type { RunRequest } from "../../wire/kernel-protocol";
import { Execution } from "../execution";
import { AttachToKernel } from "./attach-to-kernel.command";
import { ChangeKernel } from "./change-kernel.command";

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
    private readonly lifetime: Lifetime,
  ) {}

  async execute({ caller, doc, request }: RunCode): Promise<Execution> {
    const attachment = await this.commands.execute(
      new AttachToKernel(caller, doc, { call: "execute", with: request }),
    );
    const { exec_timeout: seconds } = this.settings.kernels;
    const stop = new ChangeKernel(doc, { type: "Stop", reason: "exec-timeout" });
    const reached = (): void =>
      void this.lifetime.run("stop a kernel", () => this.commands.execute(stop));
    return new Execution(attachment, seconds === undefined ? undefined : { seconds, reached });
  }
}
