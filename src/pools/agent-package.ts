import fs from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import { pipeline } from "node:stream/promises";
import { createGzip } from "node:zlib";
import { Injectable } from "@nestjs/common";
import { readJson } from "../config/files";
import { Settings } from "../config/server-settings";
import { PACKAGE_ROOT } from "../config/version";

/** What the agent and the command line load. Their own dependencies are found from there. */
const PACKAGES = [
  "commander",
  "eventsource-parser",
  "pino",
  "tar-stream",
  "ws",
  "yaml",
  "zeromq",
  "zod",
  "@lydell/node-pty",
];
/** Sources, types, and binaries for systems that a pool does not run. */
const UNUSED = /\.(map|d\.[cm]?ts|md)$|\/(darwin|win32)\//;

/** The agent as one archive, with the very Node that runs this server. It is made at the first request. */
@Injectable()
export class AgentPackage {
  private made?: Promise<string>;

  constructor(private readonly settings: Settings) {}

  file(): Promise<string> {
    return (this.made ??= this.make().catch((error: unknown) => {
      this.made = undefined;
      throw error;
    }));
  }

  private async make(): Promise<string> {
    const file = path.join(this.settings.data_dir, "agent.tgz");
    const archive = (await import("tar-stream")).pack();
    const add = async (source: string, name: string): Promise<void> => {
      const stats = await fs.promises.stat(source);
      if (stats.isDirectory()) {
        for (const inner of await fs.promises.readdir(source))
          await add(path.join(source, inner), `${name}/${inner}`);
      } else if (!UNUSED.test(name)) {
        const mode = stats.mode & 0o100 ? 0o755 : 0o644;
        await pipeline(
          fs.createReadStream(source),
          archive.entry({ name, mode, size: stats.size }),
        );
      }
    };
    const fill = async (): Promise<void> => {
      for (const own of ["package.json", "bin", "dist"])
        await add(path.join(PACKAGE_ROOT, own), own);
      for (const [name, directory] of dependencies()) await add(directory, `node_modules/${name}`);
      await add(process.execPath, "bin/node");
      archive.finalize();
    };
    fill().catch((error: Error) => archive.destroy(error));
    await pipeline(archive, createGzip({ level: 1 }), fs.createWriteStream(`${file}.tmp`));
    await fs.promises.rename(`${file}.tmp`, file);
    return file;
  }
}

/** Each package's directory, by its name. One that lies inside another comes along with that. */
function dependencies(): Map<string, string> {
  const found = new Map<string, string>();
  const visit = (name: string, from: string): void => {
    const places = createRequire(path.join(from, "package.json")).resolve.paths(name) ?? [];
    const directory = places.map((it) => path.join(it, name)).find((it) => fs.existsSync(it));
    if (directory === undefined || found.get(name) === directory) return;
    const isInner =
      from !== PACKAGE_ROOT && [...found.values()].some((it) => directory.startsWith(`${it}/`));
    if (!isInner) found.set(name, directory);
    const manifest = readJson(path.join(directory, "package.json")) as Record<
      string,
      object | undefined
    >;
    for (const needed of Object.keys({
      ...manifest.dependencies,
      ...manifest.optionalDependencies,
    }))
      visit(needed, directory);
  };
  for (const name of PACKAGES) visit(name, PACKAGE_ROOT);
  return found;
}
