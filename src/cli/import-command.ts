import { type Command, Option } from "commander";
import { ROLES } from "../core/caller";
import { jsonOption } from "./arguments";
import type { ImportFlags } from "./import-chef";
import { Session } from "./session";

export function addImportCommand(program: Command): void {
  program
    .command("import <paths...>")
    .addOption(
      new Option("--role <role>", "the role of new users").choices(ROLES).default("reader"),
    )
    .option("--replace-keys", "replace the keys of those who already have others")
    .option("--dry-run", "read the files and say what they hold, without asking the server")
    .addOption(jsonOption())
    .action(async (paths: string[], flags: ImportFlags) => {
      const { importChef } = await import("./import-chef");
      process.exitCode = (await importChef(() => Session.of(program), paths, flags)) ? 0 : 1;
    });
}
