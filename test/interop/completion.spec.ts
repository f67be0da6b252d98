import fs from "node:fs";
import path from "node:path";
import { spawn } from "@lydell/node-pty";
import { cleanUp, tempDir } from "../support/clean-up";
import { MUSTER } from "../support/processes";
import { until } from "../support/until";

const SHELLS = {
  bash: [["--norc"], 'eval "$(muster completion bash)"'],
  zsh: [["-f"], 'autoload -U compinit; compinit -u; eval "$(muster completion zsh)"'],
  fish: [["--no-config"], "muster completion fish | source"],
};

/** What is typed, and the words that `muster` then gets. */
const LINES = {
  "work\tsub\t": "workflow submit",
  "--profile p run --concu\t2": "--profile p run --concurrency 2",
  "completion z\t": "completion zsh",
  "run --file not\t": "run --file notes.txt",
  "run -- ls --concu\t": "run -- ls --concu",
};

test.each(Object.keys(SHELLS))("Tab completes commands, options and files in %s", async (name) => {
  const [[flags, setUp], cwd] = [SHELLS[name], tempDir()];
  const real = `exec ${process.execPath} ${MUSTER} "$@"`;
  const muster = `#!/bin/sh\ncase "$1 $3" in "__complete "*|"completion ") ${real};; esac\necho "$*" >> ${cwd}/ran\n`;
  fs.writeFileSync(path.join(cwd, "muster"), muster, { mode: 0o755 });
  for (const file of ["notes.txt", "ran"]) fs.writeFileSync(path.join(cwd, file), "");
  const env = { HOME: cwd, PATH: `${cwd}:${process.env.PATH}`, TERM: "dumb" };
  const shell = spawn(name, flags, { cwd, env });
  const exited = new Promise((resolve) => shell.onExit(resolve));
  cleanUp(() => (shell.kill("SIGKILL"), exited));

  const ran = () => fs.readFileSync(path.join(cwd, "ran"), "utf8").split("\n").slice(0, -1);
  shell.write(`${setUp}; muster ready\r`);
  for (const [at, line] of Object.keys(LINES).entries()) {
    await until(() => ran().length > at);
    shell.write(`muster ${line} .\r`);
  }
  await until(() => ran().length > Object.keys(LINES).length);
  expect(ran().slice(1)).toEqual(Object.values(LINES).map((words) => `${words} .`));
});
