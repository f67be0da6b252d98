import { Command, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import type { KernelDoc } from "../../../projections/kernels";
import type { Caller } from "../../core/caller";
import type { Call, Calls } from "../../wire/kernel-protocol";
import { Dialer } from "../dialer";

/** A call that has one answer. */
export class CallKernel<Name extends keyof Calls = keyof Calls> extends Command<Calls[Name][1]> {
  readonly call: Call;

  constructor(
    readonly caller: Caller,
    readonly doc: KernelDoc,
    name: Name,
    argument: Calls[Name][0],
  ) {
    super();
    this.call = { call: name, with: argument } as Call;
  }
}

@CommandHandler(CallKernel)
export class CallKernelHandler implements ICommandHandler<CallKernel> {
  constructor(private readonly dialer: Dialer) {}

  async execute({ caller, doc, call }: CallKernel): Promise<Calls[keyof Calls][1]> {
    const { link, answer } = await this.dialer.open(caller, doc, call);
    link.close();
    return answer as Calls[keyof Calls][1];
  }
}
