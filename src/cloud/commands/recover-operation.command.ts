import { Command, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import { CloudSettings } from "../../config/cloud-settings";
import { Runner } from "../../core/runner";
import { resourceId } from "../domain/events";
import { resource } from "../domain/resource";
import { Operations } from "../operations";
import type { Account } from "../subscriptions";

/** Resolves when the operation is in line again, if the log still has it open. */
export class RecoverOperation extends Command<{ outcome: Promise<unknown> }> {
  constructor(
    readonly account: Account,
    readonly name: string,
    readonly operation: string,
  ) {
    super();
  }
}

@CommandHandler(RecoverOperation)
export class RecoverOperationHandler implements ICommandHandler<RecoverOperation> {
  constructor(
    private readonly settings: CloudSettings,
    private readonly runner: Runner,
    private readonly operations: Operations,
  ) {}

  async execute({
    account,
    name,
    operation,
  }: RecoverOperation): Promise<{ outcome: Promise<unknown> }> {
    const id = resourceId(this.settings.org, { ...account, name });
    const request = await this.runner.read(resource, id, (open) => open.get(operation));
    return { outcome: request ? this.operations.recover(account, request) : Promise.resolve() };
  }
}
