import { Module } from "@nestjs/common";
import { files } from "../../projections/files";
import { ReadModels } from "../core/read-models";
import { RemoveFileHandler } from "./commands/remove-file.command";
import { StoreFileHandler } from "./commands/store-file.command";
import { StorageController } from "./gateways/storage.controller";
import { ListFilesHandler } from "./queries/list-files.query";
import { ReadFileHandler } from "./queries/read-file.query";
import { Uploads } from "./uploads";

@Module({
  controllers: [StorageController],
  providers: [RemoveFileHandler, StoreFileHandler, ListFilesHandler, ReadFileHandler, Uploads],
})
export class StorageModule {
  constructor(readModels: ReadModels) {
    readModels.register(files);
  }
}
