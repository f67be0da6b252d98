import { randomUUID } from "node:crypto";
import { constants, type Stats } from "node:fs";
import fs from "node:fs/promises";
import path from "node:path";
import { buffer } from "node:stream/consumers";
import { pack } from "tar-stream";
import { HAS_PROC } from "../../config/process-identity";
import { codeOf, messageOf, Refusal } from "../../core/refusal";
import { type Calls, FILE_LIMITS, type FileEntry, WORK_DIR } from "../../wire/kernel-protocol";
import { containedPath } from "../../wire/paths";
import { compareText } from "../../wire/text";
import { switchTo } from "../accounts";
import type { KernelSite } from "./sandbox";

const MAX_ARCHIVED = 2000;
const TYPES: Readonly<Record<number, string>> = {
  0o04: "d",
  0o12: "l",
  0o01: "p",
  0o14: "s",
  0o02: "c",
  0o06: "b",
};

const CAUSES: Readonly<Record<string, string>> = {
  ENOENT: "there is no such file",
  ENOTDIR: "a part of it is not a directory",
  EISDIR: "it is a directory",
  ELOOP: "it is a loop of links",
};

interface Opened {
  readonly handle: fs.FileHandle;
  readonly stats: Stats;
  /** Leads to this very file, whatever has been renamed since. */
  readonly path: string;
}

/**
 * File calls on a working directory. The agent may be root while the kernel swaps links under it,
 * so what counts is where a file turned out to be once it was open.
 */
export class WorkFiles {
  constructor(private readonly site: Pick<KernelSite, "work" | "account">) {}

  upload(given: string, content: Buffer): Promise<void> {
    return this.at(given, async (relative) => {
      const names = relative.split("/");
      const name = names.pop();
      if (!name) throw new Error("a file needs a name");
      await this.inDirectory(this.site.work, names, async (directory) => {
        // A new file takes the name, so a link that had it is replaced and not followed.
        const draft = `${directory}/.upload-${randomUUID()}`;
        const file = await fs.open(draft, "wx", 0o644);
        try {
          await file.writeFile(content);
          await this.handOver(file);
          await fs.rename(draft, `${directory}/${name}`);
        } finally {
          await file.close();
          await fs.rm(draft, { force: true });
        }
      });
    });
  }

  list(given: string): Promise<Calls["list"][1]> {
    return this.at(given, (relative) =>
      this.open(path.join(this.site.work, relative), async (directory) => {
        const files: FileEntry[] = [];
        for await (const { name } of await fs.opendir(directory.path)) {
          if (files.length === FILE_LIMITS.listed)
            throw new Error(`it has over ${files.length} files`);
          const stats = await fs.lstat(`${directory.path}/${name}`).catch(() => undefined);
          if (stats) files.push(entryOf(name, stats));
        }
        files.sort((a, b) => compareText(a.filename, b.filename));
        return { files, abspath: path.posix.join(WORK_DIR, relative) };
      }),
    );
  }

  /** A tar archive of a file, or of a directory with all that is in it. */
  download(given: string): Promise<Buffer> {
    return this.at(given, async (relative) => {
      const archive = pack();
      const left = { bytes: FILE_LIMITS.bytes, files: MAX_ARCHIVED };
      const add = (file: string, name: string): Promise<void> =>
        this.open(file, async ({ handle, stats, path: own }) => {
          const header = { name, mode: stats.mode & 0o777, mtime: stats.mtime };
          if (!stats.isDirectory()) {
            if ((left.bytes -= stats.size) < 0)
              throw new Error(`it is over ${FILE_LIMITS.bytes} bytes`);
            const { buffer, bytesRead } = await handle.read(
              Buffer.alloc(stats.size),
              0,
              stats.size,
              0,
            );
            return void archive.entry(header, buffer.subarray(0, bytesRead));
          }
          archive.entry({ ...header, type: "directory" });
          for await (const entry of await fs.opendir(own)) {
            if (--left.files < 0) throw new Error(`it has over ${MAX_ARCHIVED} files`);
            const [inner, as] = [`${own}/${entry.name}`, `${name}/${entry.name}`];
            if (entry.isSymbolicLink())
              archive.entry({ name: as, type: "symlink", linkname: await fs.readlink(inner) });
            else if (entry.isFile() || entry.isDirectory()) await add(inner, as);
          }
        });
      await add(path.join(this.site.work, relative), path.posix.basename(relative || WORK_DIR));
      archive.finalize();
      return buffer(archive);
    });
  }

  private async at<T>(given: string, work: (relative: string) => Promise<T>): Promise<T> {
    try {
      const root = [WORK_DIR, this.site.work].find((it) => `${given}/`.startsWith(`${it}/`));
      return await work(containedPath(root ? `.${given.slice(root.length)}` : given));
    } catch (error) {
      const code = codeOf(error);
      const cause = code === undefined ? messageOf(error) : (CAUSES[code] ?? code);
      throw new Refusal(code === "ENOENT" ? "not_found" : "invalid", `${given}: ${cause}.`);
    }
  }

  /** Walks down, making what is missing. */
  private inDirectory(
    top: string,
    names: string[],
    use: (directory: string) => Promise<void>,
  ): Promise<void> {
    return this.open(top, async ({ path: own }) => {
      const [name, ...deeper] = names;
      if (name === undefined) return use(own);
      const next = `${own}/${name}`;
      const made = await fs.mkdir(next, 0o755).then(
        () => true,
        () => false,
      );
      if (made) await this.open(next, ({ handle }) => this.handOver(handle));
      return this.inDirectory(next, deeper, use);
    });
  }

  private async open<T>(file: string, use: (opened: Opened) => Promise<T>): Promise<T> {
    const { work, account } = this.site;
    const mustBeInside = (real: string): void => {
      if (!`${real}/`.startsWith(`${work}/`))
        throw new Error("it is a link out of the working directory");
    };
    // Before opening too, since merely opening a device can have an effect.
    const real = await fs.realpath(file);
    mustBeInside(real);
    const handle = await fs.open(
      real,
      constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK | constants.O_NOCTTY,
    );
    try {
      const own = HAS_PROC ? `/proc/self/fd/${handle.fd}` : real;
      mustBeInside(await fs.realpath(own));
      const stats = await handle.stat();
      // A hard link can lead to another account's file.
      if (!stats.isDirectory() && !(stats.isFile() && stats.uid === account.uid)) {
        throw new Error("it is not a plain file of the kernel's own");
      }
      return await use({ handle, stats, path: own });
    } finally {
      await handle.close();
    }
  }

  private async handOver(file: fs.FileHandle): Promise<void> {
    const { account } = this.site;
    if (switchTo(account)) await file.chown(account.uid, account.gid);
  }
}

function entryOf(filename: string, { size, mode, mtimeMs, ctimeMs, atimeMs }: Stats): FileEntry {
  const rights = [..."rwxrwxrwx"].map((letter, at) => (mode & (0o400 >> at) ? letter : "-"));
  return {
    filename,
    size,
    mode: (TYPES[mode >> 12] ?? "-") + rights.join(""),
    mtime: mtimeMs / 1000,
    ctime: ctimeMs / 1000,
    atime: atimeMs / 1000,
  };
}
