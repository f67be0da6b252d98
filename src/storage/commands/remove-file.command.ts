import { Command, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import type { Cause } from "../../core/events";
import { Payloads } from "../../core/payloads";
import { Runner } from "../../core/runner";
import { file, fileId } from "../domain/file";

export class RemoveFile extends Command<void> {
  constructor(
    readonly cause: Cause,
    readonly area: string,
    readonly path: string,
  ) {
    super();
  }
}

@CommandHandler(RemoveFile)
export class RemoveFileHandler implements ICommandHandler<RemoveFile> {
  constructor(
    private readonly runner: Runner,
    private readonly payloads: Payloads,
  ) {}

  async execute({ cause, area, path }: RemoveFile): Promise<void> {
    const id = fileId(area, path);
    const [removed] = await this.runner.execute(
      file,
      id,
      { type: "FileRemoved", data: { area, path } },
      cause,
    );
    if (removed?.data.replaces) await this.payloads.remove(removed.data.replaces);
  }
}
