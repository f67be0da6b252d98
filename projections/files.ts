import { type Projection, put, remove } from "../src/core/projection";
import { fileStreams, type StoredFile } from "../src/storage/domain/events";
import { encodePath } from "../src/wire/paths";

export interface FileDoc extends StoredFile {
  readonly area: string;
  readonly storedAt: string;
}

export const fileKey = (area: string, path: string): string => `${area}/${encodePath(path)}`;

/** By `AREA/PATH`. A directory is no more than the start that its files' paths share. */
export const files: Projection<FileDoc> = {
  name: "files",
  version: 1,
  indexes: {
    workflow: ({ area, workflow, path }) => workflow && fileKey(`${area}/${workflow}`, path),
  },
  project(event) {
    if (!fileStreams.has(event)) return [];
    const id = fileKey(event.data.area, event.data.path);
    return [
      event.type === "FileStored"
        ? put(id, { ...event.data, storedAt: event.metadata.time })
        : remove(id),
    ];
  },
};
