import { randomUUID } from "node:crypto";
import { Command, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import type { Cause } from "../../core/events";
import { Lifetime } from "../../core/lifetime";
import { Payloads } from "../../core/payloads";
import { Refusal } from "../../core/refusal";
import { Runner } from "../../core/runner";
import type { StoredFile } from "../domain/events";
import { file, fileId } from "../domain/file";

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
    private readonly payloads: Payloads,
    private readonly lifetime: Lifetime,
  ) {}

  async execute({ cause, area, details, content }: StoreFile): Promise<void> {
    if (details.path === "") throw new Refusal("invalid", "A file needs a path.");
    const payload = `file/${randomUUID()}`;
    const size = await this.payloads.putStream(payload, content).catch((error: unknown) => {
      this.discard(payload);
      throw error;
    });
    const id = fileId(area, details.path);
    const [stored] = await this.runner.execute(
      file,
      id,
      { type: "FileStored", data: { ...details, area, payload, size } },
      cause,
    );
    if (stored?.data.replaces) this.discard(stored.data.replaces);
  }

  /** In the background, since on a full disk even this must wait for room. */
  private discard(payload: string): void {
    void this.lifetime.run("remove a file's content", () => this.payloads.remove(payload));
  }
}
