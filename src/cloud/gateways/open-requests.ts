import fs from "node:fs";
import path from "node:path";
import { z } from "zod";
import { isLiving, ownIdentity } from "../../config/directory-lock";
import { readJson, writeJson } from "../../config/files";

const note = z.object({
  name: z.string(),
  subscription: z.string(),
  credentials: z.string().optional(),
});

export type Note = z.output<typeof note>;

/**
 * A GAHP has no read models, so it keeps a file for each request under way: which stream to look in,
 * and the path of its credentials. The name says whose it is, since several may share a directory.
 */
export class OpenRequests {
  constructor(private readonly directory: string) {}

  add(operation: string, content: Note): void {
    writeJson(this.fileOf(operation), content);
  }

  remove(operation: string): void {
    fs.rmSync(this.fileOf(operation), { force: true });
  }

  /** Takes over those of processes that have died. A rename succeeds for only one taker. */
  *adopt(): Generator<[operation: string, Note]> {
    fs.mkdirSync(this.directory, { recursive: true, mode: 0o700 });
    for (const name of fs.readdirSync(this.directory)) {
      const [, operation, holder = ""] = /^([0-9a-f-]{36})@(\d+:\d*)$/.exec(name) ?? [];
      if (operation === undefined || isLiving(holder)) continue;
      try {
        fs.renameSync(path.join(this.directory, name), this.fileOf(operation));
        yield [operation, note.parse(readJson(this.fileOf(operation)))];
      } catch {
        this.remove(operation);
      }
    }
  }

  private fileOf(operation: string): string {
    return path.join(this.directory, `${operation}@${ownIdentity()}`);
  }
}
