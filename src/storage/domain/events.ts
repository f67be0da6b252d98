import { Category, type EventsOf } from "../../core/events";

export interface StoredFile {
  readonly path: string;
  /** The key of its content among the payloads. */
  readonly payload: string;
  readonly size: number;
  readonly executable: boolean;
  /** The workflow whose task wrote it. */
  readonly workflow?: string;
}

/** `replaces` is the payload that is no longer needed. */
export type FileEvent = EventsOf<{
  FileStored: StoredFile & { area: string; replaces?: string };
  FileRemoved: { area: string; path: string; replaces?: string };
}>;

/** By `AREA/HASH OF THE PATH`. */
export const fileStreams = new Category<FileEvent>("file");

/** A user's own area. A later user of the same name gets another. */
export function areaOf({
  org,
  name,
  since,
}: {
  org: string;
  name: string;
  since?: string;
}): string {
  return `${org}/${name}/${since ?? ""}`;
}
