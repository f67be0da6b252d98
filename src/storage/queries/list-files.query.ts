import { Query, QueryHandler, type IQueryHandler } from "@nestjs/cqrs";
import { fileKey, files } from "../../../projections/files";
import { mapPage, type Page, type PageRequest } from "../../core/page";
import { ReadModels } from "../../core/read-models";
import { inside } from "../../wire/paths";

export interface ListedFile {
  readonly path: string;
  readonly size: number;
  readonly executable: boolean;
  readonly stored_at: string;
}

/** The files at any depth in a directory, or only those that one workflow wrote there. */
export class ListFiles extends Query<Page<ListedFile>> {
  constructor(
    readonly area: string,
    readonly directory: string,
    readonly page: PageRequest,
    readonly workflow?: string,
  ) {
    super();
  }
}

@QueryHandler(ListFiles)
export class ListFilesHandler implements IQueryHandler<ListFiles> {
  constructor(private readonly readModels: ReadModels) {}

  async execute({ area, directory, page, workflow }: ListFiles): Promise<Page<ListedFile>> {
    const prefix = fileKey(workflow ? `${area}/${workflow}` : area, inside(directory));
    const range = { limit: page.limit, after: page.after, prefix, index: workflow && "workflow" };
    const found = await this.readModels.page(files, range);
    return mapPage(found, ({ path, size, executable, storedAt }) => ({
      path,
      size,
      executable,
      stored_at: storedAt,
    }));
  }
}
