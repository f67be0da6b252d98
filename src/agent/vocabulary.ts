import { z } from "zod";
import { parsedBy, plainText } from "../wire/schemas";
import { splitWords } from "../wire/shell-words";

/** Which commands a node will run (5.4). The server never learns it. */

export interface Entry {
  /** One pattern for each argument that a job must give. */
  readonly arguments: readonly RegExp[];
  argv(args: readonly string[]): string[];
}

export interface Vocabulary {
  readonly commands: ReadonlyMap<string, Entry>;
  readonly allow_any_command: boolean;
}

const SHELL = ["/bin/sh", "-c"];
const SECONDS = /^\d{1,7}(\.\d+)?$/;
const PROBABILITY = /^(0?\.\d+|0|1(\.0+)?)$/;

const BUILT_IN = new Map<string, Entry>([
  ["sleep", { arguments: [SECONDS], argv: (args) => ["sleep", ...args] }],
  [
    "dummy_job",
    {
      arguments: [PROBABILITY, SECONDS],
      argv([failure, seconds = ""]) {
        const status = Math.random() < Number(failure) ? 1 : 0;
        return [...SHELL, `sleep "$1"; exit ${status}`, "dummy_job", seconds];
      },
    },
  ],
  ["chef-client", { arguments: [], argv: () => ["chef-client"] }],
  ["ohai", { arguments: [], argv: () => ["ohai"] }],
]);

const word = z.union([plainText(32_768), z.number().transform(String)]);
const run = z.union([plainText(32_768).trim().min(1), z.array(word).min(1)]);

const entrySchema = z.union(
  [z.boolean(), run, z.strictObject({ run, arguments: z.array(word).max(64).default([]) })],
  { error: "must be true, a command line, a list of words, or `run` with a list of `arguments`" },
);

function entryOf(name: string, given: z.output<typeof entrySchema>): Entry | undefined {
  if (given === false) return undefined;
  if (given === true) {
    if (BUILT_IN.has(name)) return BUILT_IN.get(name);
    throw new Error(`${name} is not built in, so it needs a command line in place of true`);
  }
  const { run, arguments: patterns } =
    typeof given === "object" && "run" in given ? given : { run: given, arguments: [] };
  if (typeof run === "string" && patterns.length > 0 && !/\$\{?[1-9@*]/.test(run)) {
    throw new Error(`${name} takes arguments, so its command line must use them as "$1" or "$@"`);
  }
  return {
    // Compiled alone first, so that a stray bracket cannot break out of the anchors.
    arguments: patterns.map((pattern) => new RegExp(`^(?:${new RegExp(pattern).source})$`)),
    // A job's words reach a shell only as positional parameters, which it never parses as code.
    argv: (args) => (typeof run === "string" ? [...SHELL, run, name, ...args] : [...run, ...args]),
  };
}

export const commandsSchema = z
  .record(z.string().min(1), entrySchema)
  .transform(
    parsedBy((commands): Vocabulary["commands"] => {
      const entries = Object.entries(commands).flatMap(([name, given]) => {
        const entry = entryOf(name, given);
        return entry ? [[name, entry] as const] : [];
      });
      return new Map(entries);
    }),
  )
  .default(BUILT_IN);

/** What to execute for a job's command, or why the node will not. */
export function resolveCommand(
  { commands, allow_any_command: allowAny }: Vocabulary,
  command: string,
): { argv: string[] } | { refusal: string } {
  const words = splitWords(command) ?? [];
  let refusal = "the command is not on this node's whitelist";
  // An entry's name may be several words. The longest that fits is taken.
  const candidates = [...commands]
    .map(([name, entry]) => ({ name, entry, own: name.trim().split(/\s+/) }))
    .filter(({ name, own }) => name === command || own.every((part, i) => part === words[i]))
    .sort((a, b) => b.own.length - a.own.length);
  for (const { name, entry, own } of candidates) {
    const args = name === command ? [] : words.slice(own.length);
    const fits = entry.arguments.every((pattern, i) => pattern.test(args[i] ?? ""));
    if (fits && args.length === entry.arguments.length) return { argv: entry.argv(args) };
    refusal = `this node's whitelist does not allow these arguments to ${name}`;
  }
  return allowAny ? { argv: [...SHELL, "--", command] } : { refusal };
}
