import { Injectable } from "@nestjs/common";
import { CommandBus } from "@nestjs/cqrs";
import { cloudOperations } from "../../../projections/cloud-operations";
import { Settings } from "../../config/server-settings";
import { ReadModels } from "../../core/read-models";
import { RecoverOperation } from "../commands/recover-operation.command";

/** Takes up the operations that the last active server left unfinished. */
@Injectable()
export class CloudRecovery {
  constructor(
    private readonly settings: Settings,
    private readonly readModels: ReadModels,
    private readonly commands: CommandBus,
  ) {}

  async start(): Promise<void> {
    const { credentials, org } = this.settings.cloud;
    if (credentials === undefined) return;
    const open = await this.readModels.all(cloudOperations, { index: "open", prefix: `${org}/` });
    for (const { subscription, name, operation } of open.filter(
      ({ origin }) => origin === "server",
    ))
      await this.commands.execute(
        new RecoverOperation({ credentials, subscription }, name, operation),
      );
  }
}
