import { Command, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import { Capacity } from "../capacity";

export class ReleaseSlots extends Command<void> {
  constructor(readonly holder: string) {
    super();
  }
}

@CommandHandler(ReleaseSlots)
export class ReleaseSlotsHandler implements ICommandHandler<ReleaseSlots> {
  constructor(private readonly capacity: Capacity) {}

  execute({ holder }: ReleaseSlots): Promise<void> {
    return Promise.resolve(this.capacity.release(holder));
  }
}
