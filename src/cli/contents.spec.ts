import { Command } from "commander";
import { CONTENTS } from "./contents";

const chapters = CONTENTS.flatMap((part) => part.chapters);

test.each(chapters.map((chapter) => [Object.keys(chapter.summaries), chapter] as const))(
  "the file listed for %j defines those commands and no other",
  async (names, chapter) => {
    const program = new Command().helpCommand(false).enablePositionalOptions();
    (await chapter.load())(program);
    const defined = program.createHelp().visibleCommands(program);
    expect(defined.map((command) => command.name())).toEqual(names);
  },
);
