import { CommandBus, EventsHandler, type IEventHandler } from "@nestjs/cqrs";
import type { KernelDoc } from "../../../projections/kernels";
import { Lifetime } from "../../core/lifetime";
import { ClaimSlots } from "../../fleet/commands/claim-slots.command";
import { CapacityChanged, type Host } from "../../fleet/domain/events";
import { ChangeKernel } from "../commands/change-kernel.command";
import { objectionsTo, offerOf } from "../domain/placement";
import { keyOf, LiveKernels } from "../live-kernels";

export interface WaitingKernel {
  /** It has its slots, and only the log has yet to say so. */
  granted?: boolean;
  readonly doc: KernelDoc;
  readonly accepts: (host: Host) => boolean;
}

export const holderOf = (key: string): string => `kernel ${key}`;

/** Places waiting kernels, the oldest first, whenever there are new ones or a slot is freed. */
@EventsHandler(CapacityChanged)
export class Placer implements IEventHandler<CapacityChanged> {
  /** By `ORG/ID`. */
  readonly waiting = new Map<string, WaitingKernel>();

  constructor(
    private readonly live: LiveKernels,
    private readonly commands: CommandBus,
    private readonly lifetime: Lifetime,
  ) {}

  /** Every claim is made before this returns, so a freed slot goes to a kernel before a task. */
  handle({ org }: CapacityChanged): void {
    for (const waiting of this.waiting.values())
      if (waiting.doc.org === org) void this.claim(waiting);
  }

  /** Also when its owner's limit has changed, since that counts as it is now. */
  add(doc: KernelDoc, runOn: string | undefined): void {
    if (this.live.docs.get(keyOf(doc))?.state !== "PENDING") return;
    const objection = objectionsTo(doc, runOn);
    const waiting = { doc, accepts: (host: Host) => objection(host) === undefined };
    this.waiting.set(keyOf(doc), waiting);
    void this.claim(waiting);
  }

  remove(key: string): void {
    this.waiting.delete(key);
  }

  private async claim(waiting: WaitingKernel): Promise<void> {
    const { doc, accepts } = waiting;
    const { org, slots, image } = doc;
    const answer = await this.commands.execute(
      new ClaimSlots({ org, holder: holderOf(keyOf(doc)), slots, accepts, urgent: true }),
    );
    const offer = answer.granted && offerOf(answer.granted, image);
    if (!answer.granted || !offer) return;
    waiting.granted = true;
    const { runtime, services } = offer;
    const placement = { node: answer.granted.name, process: answer.process, runtime, services };
    await this.lifetime.run("place a kernel", () =>
      this.commands.execute(new ChangeKernel(doc, { type: "Place", placement })),
    );
  }
}
