import { existsSync } from "node:fs";
import path from "node:path";
import type { Command } from "commander";
import type { SettingSources } from "../config/settings";
import { counted } from "../wire/words";
import { type ServiceFlags, sourcesOf, withSettings } from "./service-commands";
import { findProfile } from "./session";
import { nameList } from "./terminal";

const withStores = (command: Command): Command =>
  withSettings(command, "MUSTER_CONFIG").option(
    "--data-dir <directory>",
    "the server's data directory",
  );

/** These run on the server's machine, with its settings, so that its keys never cross the API. */
export function addBackupCommands(program: Command): void {
  withStores(program.command("backup <file>")).action(async (file: string, flags: ServiceFlags) => {
    const { backUp } = await import("../server/backup/back-up");
    const { events, payloads, missed } = await backUp(
      withLocalServer(sourcesOf(flags, "MUSTER_")),
      file,
    );
    console.log(
      `Wrote ${counted(events, "event")} and ${counted(payloads, "payload chunk")} to ${file}.`,
    );
    if (missed.length > 0)
      throw new Error(
        `It lacks these stored files, which changed meanwhile: ${nameList(missed)}. Run it again.`,
      );
  });
  withStores(program.command("restore <file>")).action(
    async (file: string, flags: ServiceFlags) => {
      const { restore } = await import("../server/backup/restore");
      const { events, payloads } = await restore(sourcesOf(flags, "MUSTER_"), file);
      console.log(
        `Restored ${counted(events, "event")} and ${counted(payloads, "payload chunk")}.`,
      );
    },
  );
}

/** If nothing names a data directory, it is that of the server that the other commands would use. */
function withLocalServer(sources: SettingSources): SettingSources {
  try {
    const directory = path.dirname(findProfile());
    return existsSync(path.join(directory, "keys"))
      ? { ...sources, defaults: { data_dir: directory } }
      : sources;
  } catch {
    return sources;
  }
}
