import { type IQueryHandler, Query, QueryBus, QueryHandler } from "@nestjs/cqrs";
import type { KernelDoc } from "../../../projections/kernels";
import type { Caller } from "../../core/caller";
import { LogTail } from "../../core/log-tail";
import { Sessions } from "../../core/sessions";
import { keyOf, LiveKernels } from "../live-kernels";
import { GetKernel } from "./get-kernel.query";

/** The kernel as it stands once it has got that far, or when `patience` aborts. */
export class AwaitKernel extends Query<KernelDoc> {
  constructor(
    readonly caller: Caller,
    readonly doc: KernelDoc,
    readonly goal: "started" | "ended",
    readonly patience: AbortSignal,
  ) {
    super();
  }
}

@QueryHandler(AwaitKernel)
export class AwaitKernelHandler implements IQueryHandler<AwaitKernel> {
  constructor(
    private readonly live: LiveKernels,
    private readonly tail: LogTail,
    private readonly sessions: Sessions,
    private readonly queries: QueryBus,
  ) {}

  async execute({ caller, doc, goal, patience }: AwaitKernel): Promise<KernelDoc> {
    await this.tail.caughtUp();
    const waits = (): boolean => {
      const state = this.live.docs.get(keyOf(doc))?.state;
      return state !== undefined && (goal === "ended" || state !== "RUNNING") && !patience.aborted;
    };
    if (waits()) {
      const session = this.sessions.open(caller);
      patience.addEventListener("abort", () => session.abort(), { signal: session.signal });
      while (waits() && !session.signal.aborted) await this.live.changed.next(session.signal);
      session.abort();
    }
    return this.queries.execute(new GetKernel(caller, doc.id, { ended: true }));
  }
}
