import { type Command, Option } from "commander";
import type { Page } from "../core/page";
import type { RolloutView, StatusView } from "../rollouts/gateways/views";
import { route } from "../wire/paths";
import { count, duration, jsonOption, type JsonOption } from "./arguments";
import { tally } from "./job-summary";
import { Session } from "./session";
import type { JobFlags } from "./start-job";
import { printFields, printJson, printList, shortTime } from "./terminal";

export interface RolloutFlags extends JobFlags {
  readonly drain?: string;
  readonly lb?: string;
  readonly minHealthy?: string;
  readonly maxFailures?: number;
  readonly grace?: number;
  readonly patience?: number;
  readonly dryRun?: boolean;
}

const NEED_DRAIN = ["lb", "minHealthy", "maxFailures", "grace", "patience", "dryRun"] as const;

export function withRolloutOptions(command: Command): Command {
  return command
    .optionsGroup("Behind a balancer:")
    .addOption(
      new Option(
        "--drain <group>",
        "run on each node while its members of this group are drained",
      ).conflicts(["fromJob", "rate"]),
    )
    .option("--lb <uid>", "the group's balancer, if several have that name")
    .option("--min-healthy <n>", "members that must go on serving: 3 or 80% (default: 1)")
    .option("--max-failures <n>", "stop when this many nodes have failed (default: 1)", count)
    .option("--grace <time>", "wait this long once the balancers know (default: 5s)", duration)
    .option(
      "--patience <time>",
      "limit for the balancers, the probe and room to drain (default: 2m)",
      duration,
    )
    .option("--dry-run", "print the plan, and do nothing")
    .hook("preAction", (run) => {
      const flags = run.opts<RolloutFlags>();
      if (flags.drain === undefined && NEED_DRAIN.some((key) => flags[key] !== undefined)) {
        run.error(
          "error: --lb, --min-healthy, --max-failures, --grace, --patience and --dry-run need --drain",
        );
      }
    });
}

export function addRolloutCommands(program: Command): void {
  const rollout = program.command("rollout");

  rollout
    .command("list")
    .description("list the latest rollouts")
    .option("--limit <n>", "how many to list", count, 20)
    .addOption(jsonOption())
    .action(async ({ json, limit }: JsonOption & { limit: number }) => {
      const { items } = await Session.of(program).call<Page<RolloutView>>("GET", "/rollouts", {
        query: { limit },
      });
      printList(items, json, {
        ID: ({ id }) => id,
        STARTED: (it) => shortTime(it.created_at),
        BY: ({ owner }) => owner,
        GROUP: ({ group }) => group,
        STATUS: ({ status }) => status,
        NODES: (it) => `${it.node_count}: ${tally(Object.entries(it.outcomes)) || "none ended"}`,
        COMMAND: ({ command }) => command.slice(0, 60),
      });
    });

  rollout
    .command("status <id>")
    .description("show where each node stands")
    .addOption(jsonOption())
    .action(async (id: string, { json }: JsonOption) => {
      const found = await Session.of(program).call<StatusView>("GET", route`/rollouts/${id}`);
      if (json) return printJson(found);
      printFields({
        Rollout: id,
        Command: found.command,
        Status: found.status,
        Because: found.reason,
        "Waiting for": found.waiting_for,
      });
      console.log();
      printList(found.nodes, false, {
        NODE: ({ node }) => node,
        STATUS: ({ status }) => status,
        "DRAINED BY": (it) => it.drained_by,
        JOB: ({ job }) => job,
        DETAIL: (it) => (it.waiting_for ? `waiting for ${it.waiting_for}` : it.reason),
      });
    });

  rollout
    .command("follow <id>")
    .description("show a rollout from its start to its end, as `run` does")
    .addOption(jsonOption())
    .action(async (id: string, flags: JsonOption) => {
      const { followRollout } = await import("./follow-rollout");
      process.exitCode = (await followRollout(Session.of(program), id, flags)) ? 0 : 1;
    });

  rollout
    .command("abort <id>")
    .description("begin no further node, and end the commands that are running")
    .action(
      async (id: string) =>
        void (await Session.of(program).call("PUT", route`/rollouts/${id}/abort`)),
    );
}
