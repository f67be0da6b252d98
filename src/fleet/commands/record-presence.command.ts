import { Command, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import { randomUUID } from "node:crypto";
import { SYSTEM_ACTOR } from "../../core/events";
import { Runner } from "../../core/runner";
import { node, type PresenceChange } from "../domain/node";

export class RecordPresence extends Command<void> {
  constructor(
    readonly id: string,
    readonly change: PresenceChange,
  ) {
    super();
  }
}

@CommandHandler(RecordPresence)
export class RecordPresenceHandler implements ICommandHandler<RecordPresence> {
  constructor(private readonly runner: Runner) {}

  async execute({ id, change }: RecordPresence): Promise<void> {
    await this.runner.execute(node, id, change, {
      actor: SYSTEM_ACTOR,
      correlationId: randomUUID(),
    });
  }
}
