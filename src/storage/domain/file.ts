import { createHash } from "node:crypto";
import type { Decider } from "../../core/decider";
import { Refusal } from "../../core/refusal";
import { type FileEvent, fileStreams } from "./events";

/** A command is the event that it asks for. The state is the key of the present content. */
export const file: Decider<{ payload?: string }, FileEvent, FileEvent> = {
  category: fileStreams,
  initialState: () => ({}),
  evolve: (_, { type, data }) => (type === "FileStored" ? { payload: data.payload } : {}),
  decide(wanted, { payload }) {
    if (wanted.type === "FileStored")
      return [{ ...wanted, data: { ...wanted.data, replaces: payload } }];
    if (payload === undefined) throw noSuchFile(wanted.data.path);
    return [{ ...wanted, data: { ...wanted.data, replaces: payload } }];
  },
};

export function fileId(area: string, path: string): string {
  return `${area}/${createHash("sha256").update(path).digest("hex").slice(0, 32)}`;
}

export const noSuchFile = (path: string): Refusal =>
  new Refusal("not_found", `There is no file ${path} in the storage area.`);
