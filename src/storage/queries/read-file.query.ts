import { Query, QueryHandler, type IQueryHandler } from "@nestjs/cqrs";
import { type FileDoc, fileKey, files } from "../../../projections/files";
import { Payloads } from "../../core/payloads";
import { ReadModels } from "../../core/read-models";
import { Refusal } from "../../core/refusal";
import { noSuchFile } from "../domain/file";

export class ReadFile extends Query<FileDoc & { content: AsyncIterable<Buffer> }> {
  constructor(
    readonly area: string,
    readonly path: string,
  ) {
    super();
  }
}

@QueryHandler(ReadFile)
export class ReadFileHandler implements IQueryHandler<ReadFile> {
  constructor(
    private readonly readModels: ReadModels,
    private readonly payloads: Payloads,
  ) {}

  async execute({ area, path }: ReadFile): Promise<FileDoc & { content: AsyncIterable<Buffer> }> {
    const found = await this.readModels.get(files, fileKey(area, path));
    if (!found) throw noSuchFile(path);
    return { ...found, content: this.whole(found) };
  }

  /** A file that is replaced while it is read must break off, and not seem to end. */
  private async *whole({ payload, size, path }: FileDoc): AsyncGenerator<Buffer> {
    let read = 0;
    for await (const bytes of this.payloads.read(payload)) {
      read += bytes.length;
      yield bytes;
    }
    if (read !== size)
      throw new Refusal("unavailable", `The file ${path} changed while it was read.`);
  }
}
