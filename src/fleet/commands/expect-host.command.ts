import { Command, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import { Capacity } from "../capacity";
import type { Host } from "../domain/events";

/** Says that nodes like this one can be made, so work for them may wait. Without `host`, that ends. */
export class ExpectHost extends Command<void> {
  constructor(
    readonly source: string,
    readonly host: Host | undefined,
  ) {
    super();
  }
}

@CommandHandler(ExpectHost)
export class ExpectHostHandler implements ICommandHandler<ExpectHost> {
  constructor(private readonly capacity: Capacity) {}

  execute({ source, host }: ExpectHost): Promise<void> {
    if (host) this.capacity.expected.set(source, host);
    else this.capacity.expected.delete(source);
    return Promise.resolve();
  }
}
