import { Command, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import { Capacity, type SlotAnswer, type SlotRequest } from "../capacity";

/** Finds a node with enough free slots, and takes them. */
export class ClaimSlots extends Command<SlotAnswer> {
  constructor(readonly request: SlotRequest) {
    super();
  }
}

@CommandHandler(ClaimSlots)
export class ClaimSlotsHandler implements ICommandHandler<ClaimSlots> {
  constructor(private readonly capacity: Capacity) {}

  execute({ request }: ClaimSlots): Promise<SlotAnswer> {
    return Promise.resolve(this.capacity.claim(request));
  }
}
