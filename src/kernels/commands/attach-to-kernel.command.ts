import { Command, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import type { KernelDoc } from "../../../projections/kernels";
import type { Caller } from "../../core/caller";
import { Sessions } from "../../core/sessions";
import type { Call } from "../../wire/kernel-protocol";
import { Attachment } from "../attachment";
import { Dialer } from "../dialer";
import { LiveKernels } from "../live-kernels";

/** Opens a stream into a kernel that the caller has been shown. */
export class AttachToKernel extends Command<Attachment> {
  constructor(
    readonly caller: Caller,
    readonly doc: KernelDoc,
    readonly call: Call,
  ) {
    super();
  }
}

@CommandHandler(AttachToKernel)
export class AttachToKernelHandler implements ICommandHandler<AttachToKernel> {
  constructor(
    private readonly dialer: Dialer,
    private readonly live: LiveKernels,
    private readonly sessions: Sessions,
  ) {}

  async execute({ caller, doc, call }: AttachToKernel): Promise<Attachment> {
    const session = this.sessions.open(caller);
    try {
      const { link } = await this.dialer.open(caller, doc, call);
      return new Attachment(caller, doc, link, this.live.samplesOf(doc), session);
    } catch (error) {
      session.abort();
      throw error;
    }
  }
}
