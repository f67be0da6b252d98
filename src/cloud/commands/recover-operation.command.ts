import { Command, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import { CloudSettings } from "../../config/cloud-settings";
import { Runner } from "../../core/runner";
import { resourceId } from "../domain/events";
import { resource } from "../domain/resource";
import { Operations } from "../operations";
import type { Account } from "../subscriptions";

export interface Recovery {
  /** It is over, and is the create of a machine that has not been deleted since. */
  readonly made: boolean;
  readonly settled: Promise<boolean>;
}

/** Resolves when the operation is in line again, if the log still has it open. */
export class RecoverOperation extends Command<Recovery> {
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

  async execute({ account, name, operation }: RecoverOperation): Promise<Recovery> {
    const id = resourceId(this.settings.org, { ...account, name });
    const { request, made } = await this.runner.read(resource, id, ({ open, madeBy }) => ({
      request: open.get(operation),
      made: madeBy === operation,
    }));
    if (made) this.operations.noteNewVm({ ...account, name });
    return {
      made,
      settled: request ? this.operations.recover(account, request) : Promise.resolve(true),
    };
  }
}
