import type { Command } from "commander";
import { pause } from "../core/bell";
import type { NodeView } from "../fleet/gateways/views";
import { parseLabels } from "../wire/names";
import { route } from "../wire/paths";
import { byName, percent } from "../wire/words";
import { atOption, type AtOption, jsonOption, type JsonOption } from "./arguments";
import { Session } from "./session";
import { labelList, printFields, printJson, printList, shortTime } from "./terminal";

export function addNodeCommands(program: Command): void {
  const node = program.command("node");
  node
    .command("list [selector]")
    .description("list the nodes, or those that a selector picks")
    .addOption(atOption())
    .addOption(jsonOption())
    .action(async (selector: string | undefined, { json, at }: JsonOption & AtOption) => {
      const nodes = await Session.of(program).all<NodeView>("/nodes", { selector, at });
      printList(
        nodes.sort((a, b) => byName(a.name, b.name)),
        json,
        {
          NAME: ({ name }) => name,
          STATUS: ({ status, drain, problem }) =>
            `${status}${drain ? ", drained" : ""}${problem ? " (!)" : ""}`,
          SINCE: ({ since }) => shortTime(since),
          CPU: ({ load }) => load && percent(load.cpu),
          MEMORY: ({ load }) => load && percent(load.memory),
          CLIENT: ({ dialect }) => dialect,
          LABELS: ({ labels }) => labelList(labels),
        },
      );
    });
  node
    .command("show <name>")
    .description("show a node's status, facts, labels and load")
    .addOption(atOption())
    .addOption(jsonOption())
    .action(async (name: string, { json, at }: JsonOption & AtOption) => {
      const found = await Session.of(program).call<NodeView>("GET", route`/nodes/${name}`, {
        query: { at },
      });
      if (json) printJson(found);
      else printNode(found);
    });
  node
    .command("label <name> <labels...>")
    .description("set labels, each as key=value; key= takes one away")
    .action(async (name: string, pairs: string[]) => {
      const body = parseLabels(pairs);
      await Session.of(program).call("PATCH", route`/nodes/${name}/labels`, { body });
    });
  addDrainCommands(program, node);

  node
    .command("remove <names...>")
    .description("revoke nodes' keys at once and take them out of the fleet")
    .action(async (names: string[]) => {
      const session = Session.of(program);
      for (const name of names) await session.call("DELETE", route`/nodes/${name}`);
    });
}

function addDrainCommands(program: Command, node: Command): void {
  node
    .command("drain <names...>")
    .description("give nodes no new traffic, tasks or kernels; jobs still run")
    .option("--reason <text>", "for others to see")
    .option("--wait", "return when their tasks and kernels have ended")
    .action(async (names: string[], { reason, wait }: { reason?: string; wait?: boolean }) => {
      const session = Session.of(program);
      for (const name of names)
        await session.call("POST", route`/nodes/${name}/drain`, { body: { reason } });
      for (const name of wait ? names : []) {
        while ((await session.call<NodeView>("GET", route`/nodes/${name}`)).slots_in_use)
          await pause(500);
      }
    });

  node
    .command("resume <names...>")
    .description("end nodes' drain")
    .action(async (names: string[]) => {
      const session = Session.of(program);
      for (const name of names) await session.call("POST", route`/nodes/${name}/resume`);
    });
}

function printNode({ facts, load, ...node }: NodeView): void {
  const why = node.reason === undefined ? "never heard from" : node.reason.replace("_", " ");
  printFields({
    Name: node.name,
    Status: `${node.status} since ${shortTime(node.since)} (${why})`,
    Drained:
      node.drain &&
      [`by ${node.drain.by} since ${shortTime(node.drain.since)}`, node.drain.reason]
        .filter(Boolean)
        .join(": "),
    Problem: node.problem,
    "Last heard": shortTime(node.heard_at),
    Client: [node.dialect, facts?.agent_version].join(" ").trim(),
    Labels: labelList(node.labels),
    Host: facts?.hostname,
    System:
      facts &&
      [facts.platform, facts.platform_version, facts.os, facts.release, facts.arch]
        .filter(Boolean)
        .join(" "),
    Slots: facts?.slots && `${node.slots_in_use ?? 0} of ${facts.slots} in use`,
    CPUs: facts?.cpus,
    Memory: facts && `${facts.memory_mb} MiB`,
    Addresses: facts?.addresses.join(", "),
    Load:
      load && `CPU ${percent(load.cpu)}, memory ${percent(load.memory)}, average ${load.average}`,
    Enrolled: shortTime(node.enrolled_at),
  });
}
