import { Command, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import type { Cause } from "../../core/events";
import { Refusal } from "../../core/refusal";
import { Runner } from "../../core/runner";
import type { StoredFile } from "../domain/events";
import { file, fileId } from "../domain/file";
import { Uploads } from "../uploads";

/** Replaces a file whole, once all of its content has come. */
export class StoreFile extends Command<void> {
  constructor(
    readonly cause: Cause,
    readonly area: string,
    readonly details: Pick<StoredFile, "path" | "executable" | "workflow">,
    readonly content: AsyncIterable<Buffer>,
  ) {
    super();
  }
}

@CommandHandler(StoreFile)
export class StoreFileHandler implements ICommandHandler<StoreFile> {
  constructor(
    private readonly runner: Runner,
    private readonly uploads: Uploads,
  ) {}

  async execute({ cause, area, details, content }: StoreFile): Promise<void> {
    if (details.path === "") throw new Refusal("invalid", "A file needs a path.");
    const id = fileId(area, details.path);
    await this.uploads.take(id, content, async (payload, size) => {
      const data = { ...details, area, payload, size };
      const [stored] = await this.runner.execute(file, id, { type: "FileStored", data }, cause);
      return stored?.data.replaces;
    });
  }
}
