import { Command, Option } from "commander";
import { VERSION } from "../config/version";
import { codeOf, messageOf } from "../core/refusal";
import { addAccessCommands } from "./access-commands";
import { addAccountingCommands } from "./accounting-commands";
import { addBackupCommands } from "./backup-commands";
import { addCloudCommands } from "./cloud-commands";
import { addCompletionCommands } from "./completion";
import { addHistoryCommand } from "./history-command";
import { addImportCommand } from "./import-command";
import { addJobCommands } from "./job-commands";
import { addKernelCommands } from "./kernel-commands";
import { addLbCommands } from "./lb-commands";
import { addNodeCommands } from "./node-commands";
import { addPoolCommands } from "./pool-commands";
import { addProjectionCommands } from "./projection-commands";
import { addRolloutCommands } from "./rollout-commands";
import { addSaspCommands } from "./sasp-commands";
import { addServiceCommands } from "./service-commands";
import { printable } from "./terminal";
import { addUiCommand } from "./ui-command";
import { addWorkflowCommands } from "./workflow-commands";

const EXIT_USAGE = 2;
const EXIT_BROKEN_PIPE = 141;

const program = new Command("muster")
  .description("One control plane for a fleet of machines.")
  .version(VERSION)
  .enablePositionalOptions()
  .option(
    "--profile <file>",
    "the server and the user (default: $MUSTER_PROFILE, or a local server)",
  )
  .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : EXIT_USAGE));

program.commandsGroup("Use the fleet:");
addJobCommands(program);
addRolloutCommands(program);
addWorkflowCommands(program);
addKernelCommands(program);
addAccountingCommands(program);
addLbCommands(program);
addCloudCommands(program);
addPoolCommands(program);
addNodeCommands(program);
addHistoryCommand(program);
addUiCommand(program);
program.commandsGroup("Administer it:");
addAccessCommands(program);
addImportCommand(program);
addProjectionCommands(program);
program.commands.forEach(acceptProfile);
program.commandsGroup("Run Muster itself:");
addServiceCommands(program);
addBackupCommands(program);
program.commandsGroup("On a member of a balancer's group:");
addSaspCommands(program);
program.commandsGroup("For your shell:");
addCompletionCommands(program);
program.helpCommand(false);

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

program.parseAsync().catch((error: unknown) => {
  console.error(`muster: ${printable(messageOf(error))}`);
  process.exitCode = 1;
});
