import type { Command } from "commander";
import { Argument } from "commander";

/** Where there is no candidate, each falls back on file names. */
const BASH = `_muster() { mapfile -t COMPREPLY < <(muster __complete "\${COMP_WORDS[@]:1:COMP_CWORD}"); }
complete -o default -F _muster muster`;

const ZSH = `#compdef muster
_muster() {
  local -a found=(\${(f)"$(muster __complete "\${(@)words[2,CURRENT]}")"})
  if (( $#found )); then compadd -a found; else _files; fi
}
if [[ $funcstack[1] == _muster ]]; then _muster; else compdef _muster muster; fi`;

const FISH = `function __muster_candidates
  set -l typed (commandline -ct)
  muster __complete (commandline -opc)[2..] "$typed" | string match -r '.+'; or __fish_complete_path "$typed"
end
complete -c muster -f -a '(__muster_candidates)'`;

const SCRIPTS = { bash: BASH, zsh: ZSH, fish: FISH };

export function addCompletionCommands(program: Command): void {
  program
    .command("completion")
    .addArgument(new Argument("<shell>").choices(Object.keys(SCRIPTS)))
    .action((shell: keyof typeof SCRIPTS) => console.log(SCRIPTS[shell]));
  program
    .command("__complete [words...]", { hidden: true })
    .helpOption(false)
    .allowUnknownOption()
    .action(() => {
      // Commander would swallow a `--`.
      const words = process.argv.slice(process.argv.indexOf("__complete") + 1);
      for (const candidate of candidates(program, words)) console.log(candidate);
    });
}

/** What could stand for the last of `words`. It asks no server, so it is never slow. */
function candidates(program: Command, words: readonly string[]): string[] {
  const typed = words.at(-1) ?? "";
  const fitting = (all: readonly string[] = []) => all.filter((it) => it.startsWith(typed));
  let [command, operands] = [program, 0];
  for (let at = 0; at < words.length - 1; at++) {
    const word = words[at];
    if (word === "--") return [];
    const option = command.options.find(({ long, short }) => word === long || word === short);
    if (option?.required && ++at === words.length - 1) return fitting(option.argChoices);
    const inner = command.commands.find((it) => it.name() === word);
    if (inner) command = inner;
    else if (!word?.startsWith("-")) operands++;
  }
  const help = command.createHelp();
  if (typed.startsWith("-"))
    return fitting(help.visibleOptions(command).flatMap(({ long }) => long ?? []));
  if (command.commands.length === 0)
    return fitting(command.registeredArguments[operands]?.argChoices);
  return fitting(help.visibleCommands(command).map((it) => it.name()));
}
