import { Command, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import type { Caller } from "../../core/caller";
import { Runner } from "../../core/runner";
import { refusals, type RefusedRequest } from "../domain/events";

export class RecordRefusal extends Command<void> {
  constructor(
    readonly caller: Caller,
    readonly request: RefusedRequest,
  ) {
    super();
  }
}

@CommandHandler(RecordRefusal)
export class RecordRefusalHandler implements ICommandHandler<RecordRefusal> {
  constructor(private readonly runner: Runner) {}

  async execute({ caller, request }: RecordRefusal): Promise<void> {
    const day = new Date().toISOString().slice(0, 10);
    await this.runner.execute(refusals, `${caller.org}/${caller.name}/${day}`, request, caller);
  }
}
