import { type Command, Option } from "commander";
import { readBytes } from "../config/files";
import { messageOf } from "../core/refusal";
import type { NewJobBody } from "../jobs/gateways/requests";
import { route } from "../wire/paths";
import { joinWords } from "../wire/shell-words";
import { amount, assignments, count, duration, jsonOption } from "./arguments";
import type { Display } from "./follow-job";
import type { Session } from "./session";

export interface JobFlags extends Display {
  readonly on?: string;
  readonly fromJob?: string;
  readonly status?: string;
  readonly quorum?: string;
  readonly concurrency?: number;
  readonly rate?: number;
  readonly timeout?: number;
  readonly nodeTimeout?: number;
  readonly duration?: number;
  readonly votingTimeout?: number;
  readonly user?: string;
  readonly dir?: string;
  readonly env?: Record<string, string>;
  readonly file?: string;
}

const MAX_FILE_BYTES = 100_000;
export const EXIT_INTERRUPTED = 130;

/** The options that `run` and `job start` share. */
export function withJobOptions(command: Command): Command {
  return command
    .argument("<command...>", "the program and its arguments; for a pipeline use: sh -c '...'")
    .passThroughOptions()
    .option("--on <selector>", "names, globs or a search (default: every node)")
    .addOption(new Option("--from-job <id>", "take the nodes of an earlier job").conflicts("on"))
    .option(
      "--status <statuses>",
      "with --from-job: which of them (default: all that did not succeed)",
    )
    .option("--quorum <quorum>", "start only if this many agree: 3, 0.8 or 80% (default: 1)")
    .option("--concurrency <n>", "run on at most this many nodes at once", count)
    .option("--rate <n>", "start at most this many nodes a second", amount)
    .option(
      "--timeout <time>",
      "limit for the whole job, such as 90s or 10m (default: 1h)",
      duration,
    )
    .option("--node-timeout <time>", "limit for each node", duration)
    .addOption(
      new Option("--duration <minutes>", "the same, in minutes")
        .argParser(amount)
        .conflicts("nodeTimeout"),
    )
    .option(
      "--voting-timeout <time>",
      "how long to wait for a node's answer (default: 1m)",
      duration,
    )
    .option("--user <account>", "run as this account")
    .option("--dir <directory>", "run in this directory (default: /)")
    .option("--env <name=value>", "set a variable; may be repeated", assignments)
    .option("--file <file>", "send a file; the command finds it at $CHEF_PUSH_JOB_FILE")
    .addOption(jsonOption());
}

export async function startJob(
  session: Session,
  words: string[],
  flags: JobFlags,
): Promise<string> {
  const { fromJob } = flags;
  const body: NewJobBody = {
    ...commandOf(words, flags),
    ...(fromJob === undefined ? { selector: flags.on ?? "*" } : { from_job: fromJob }),
    from_statuses: flags.status?.toLowerCase().split(",") as NewJobBody["from_statuses"],
    quorum: flags.quorum ?? 1,
    start_rate: flags.rate,
    run_timeout: flags.timeout,
    node_timeout: nodeTimeoutOf(flags),
  };
  return (await session.call<{ id: string }>("POST", "/jobs", { body })).id;
}

/** What a job and a rollout are given alike. */
export function commandOf(
  words: string[],
  { concurrency, votingTimeout, user, dir, env, file }: JobFlags,
) {
  return {
    ...{ command: joinWords(words), concurrency, voting_timeout: votingTimeout, user, dir, env },
    file:
      file === undefined
        ? undefined
        : `base64:${readBytes(file, MAX_FILE_BYTES).toString("base64")}`,
  };
}

export const nodeTimeoutOf = ({ duration: minutes, nodeTimeout }: JobFlags): number | undefined =>
  minutes === undefined ? nodeTimeout : minutes * 60;

export function runJob(session: Session, words: string[], flags: JobFlags): Promise<number> {
  const [started, loaded] = [startJob(session, words, flags), import("./follow-job")];
  return untilEnded(session, "job", started, async (id) =>
    (await loaded).followJob(session, id, flags),
  );
}

/** Resolves with the exit code. Ctrl-C aborts the work, and a second one stops waiting for that. */
export async function untilEnded(
  session: Session,
  kind: "job" | "rollout",
  started: Promise<string>,
  follow: (id: string) => Promise<boolean>,
): Promise<number> {
  let interrupted = false;
  const interrupt = (): void => {
    if (interrupted) process.exit(EXIT_INTERRUPTED);
    interrupted = true;
    console.error(`\nAborting the ${kind}. Press Ctrl-C again to stop waiting.`);
    started
      .then((id) => session.call("PUT", route`/${kind}s/${id}/abort`))
      .catch((error: unknown) => console.error(`The ${kind} was not aborted. ${messageOf(error)}`));
  };
  process.on("SIGINT", interrupt);
  try {
    return (await follow(await started)) ? 0 : interrupted ? EXIT_INTERRUPTED : 1;
  } finally {
    process.off("SIGINT", interrupt);
  }
}
