import { Command, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import { Capacity } from "../capacity";

/** Takes slots that the log shows to be in use, whether or not the node has that many. */
export class HoldSlots extends Command<void> {
  constructor(
    readonly holder: string,
    readonly node: string,
    readonly slots: number,
  ) {
    super();
  }
}

@CommandHandler(HoldSlots)
export class HoldSlotsHandler implements ICommandHandler<HoldSlots> {
  constructor(private readonly capacity: Capacity) {}

  execute({ holder, node, slots }: HoldSlots): Promise<void> {
    return Promise.resolve(this.capacity.hold(holder, node, slots));
  }
}
