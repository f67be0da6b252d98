import { Command, Option } from "commander";
import { VERSION } from "../config/version";
import { codeOf, messageOf } from "../core/refusal";
import { CONTENTS } from "./contents";
import { printable } from "./terminal";

const EXIT_USAGE = 2;
const EXIT_BROKEN_PIPE = 141;

const program = new Command("muster")
  .description("One control plane for a fleet of machines.")
  .version(VERSION)
  .helpCommand(false)
  .enablePositionalOptions()
  .option(
    "--profile <file>",
    "the server and the user (default: $MUSTER_PROFILE, or a local server)",
  )
  .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : EXIT_USAGE));

/** The first word that is neither one of the program's own options nor the value of one. */
function commandIn(words: readonly string[]): string {
  let at = 0;
  while (words[at]?.startsWith("-")) at += words[at] === "--profile" ? 2 : 1;
  return words[at] ?? "";
}

/** Of the commands that are not wanted, help and suggestions need only the name and the summary. */
async function addCommands(wanted: string): Promise<void> {
  for (const { heading, needsProfile, chapters } of CONTENTS) {
    program.commandsGroup(heading);
    for (const chapter of chapters) {
      const needed = wanted === "__complete" || Object.hasOwn(chapter.summaries, wanted);
      if (needed) (await chapter.load())(program);
      for (const [name, summary] of Object.entries(chapter.summaries)) {
        const loaded = program.commands.find((it) => it.name() === name);
        (loaded ?? program.command(name)).description(summary);
        if (loaded && needsProfile) acceptProfile(loaded);
      }
    }
  }
}

/** Lets `--profile` stand after a command's name as well as before it. */
function acceptProfile(command: Command): void {
  command.commands.forEach(acceptProfile);
  command.addOption(new Option("--profile <file>").hideHelp());
  command.on("option:profile", (file: string) => program.setOptionValue("profile", file));
}

process.stdout.on("error", (error) => {
  if (codeOf(error) !== "EPIPE") throw error;
  process.exit(EXIT_BROKEN_PIPE);
});

addCommands(commandIn(process.argv.slice(2)))
  .then(() => program.parseAsync())
  .catch((error: unknown) => {
    console.error(`muster: ${printable(messageOf(error))}`);
    process.exitCode = 1;
  });
