import { type Command, Option } from "commander";
import type { GroupView } from "../balancing/gateways/views";
import { route } from "../wire/paths";
import { canonicalName } from "../wire/sasp";
import { count, jsonOption, type JsonOption, repeated } from "./arguments";
import { withAddress } from "./member-argument";
import { Session } from "./session";
import { nameList, printable, printJson, printList } from "./terminal";

interface Flags extends JsonOption {
  readonly lb?: string;
  readonly member?: string[];
  readonly on?: string;
  readonly port?: number;
}

const lbOption = (): Option => new Option("--lb <uid>", "the balancer that the group belongs to");
const memberOption = (): Option =>
  new Option(
    "--member <HOST:PORT@NODE...>",
    "a member, and the node that it runs on; may be repeated",
  ).argParser(repeated);
const pathOf = (group: string): string => route`/lb/groups/${group}`;

export function addLbCommands(program: Command): void {
  const lb = program.command("lb");
  addGroupCommands(
    program,
    lb.command("group").description("create, list, change and delete groups"),
  );
  lb.command("weights [group]")
    .alias("list")
    .description("list the weights of one group or of all, with the reason for each")
    .addOption(lbOption())
    .addOption(jsonOption())
    .action((group: string | undefined, flags: Flags) =>
      showWeights(Session.of(program), group, flags),
    );
  const steer = async (
    action: string,
    group: string,
    members: string[],
    { lb }: Flags,
    more = {},
  ): Promise<void> => {
    const named = await Promise.all(
      members.map(async (it) => (/:\d+(\/\w+)?$/.test(it) ? withAddress(it) : it)),
    );
    await Session.of(program).call("POST", `${pathOf(group)}/${action}`, {
      query: { lb },
      body: { members: named, ...more },
    });
  };
  for (const [name, description, action, more] of [
    ["drain", "send no new traffic to members, each HOST:PORT or a node's name", "drain", {}],
    ["resume", "end their drain, or their quiescing", "resume", {}],
    ["unpin", "let their weight follow their load again", "pin", { weight: null }],
  ] as const) {
    lb.command(`${name} <group> <members...>`)
      .description(description)
      .addOption(lbOption())
      .action((group: string, members: string[], flags: Flags) =>
        steer(action, group, members, flags, more),
      );
  }
  lb.command("pin <group> <member>")
    .argument("<weight>", "from 0 to balancing.max_weight", count)
    .description("fix a member's weight, for as long as it is in contact")
    .addOption(lbOption())
    .action((group: string, member: string, weight: number, flags: Flags) =>
      steer("pin", group, [member], flags, { weight }),
    );
  lb.command("haproxy <group>")
    .description("print the group's server lines, for a backend in haproxy.cfg")
    .addOption(lbOption())
    .action(async (group: string, { lb }: Flags) => {
      const { api, base } = Session.of(program);
      process.stdout.write(
        await api.bytes("GET", `${base}${pathOf(group)}/haproxy`, { query: { lb } }),
      );
    });
}

function addGroupCommands(program: Command, group: Command): void {
  group
    .command("create <name>")
    .description("create a group of named members, or one that follows a selector")
    .addOption(memberOption().conflicts(["on", "port"]))
    .option("--on <selector>", "one member for each of these nodes, now and later")
    .option("--port <port>", "their TCP port; without it they are whole systems", count)
    .addOption(lbOption())
    .addOption(jsonOption())
    .action(async (name: string, { member, on: selector, port, lb, json }: Flags) => {
      if (!member && selector === undefined) throw new Error("Give --member or --on.");
      const body = { name, lb, selector, port, members: member && (await membersOf(member)) };
      const created = await Session.of(program).call<GroupView>("POST", "/lb/groups", { body });
      if (json) printJson(created);
      else printWeights([created]);
    });
  group
    .command("set <name>")
    .description("replace its named members; those that stay keep their drains and pins")
    .addOption(memberOption().makeOptionMandatory())
    .addOption(lbOption())
    .action(async (name: string, { member = [], lb }: Flags) => {
      await Session.of(program).call("PUT", `${pathOf(name)}/members`, {
        query: { lb },
        body: { members: await membersOf(member) },
      });
    });
  group
    .command("delete <name>")
    .description("remove a group")
    .addOption(lbOption())
    .action((name: string, { lb }: Flags) =>
      Session.of(program).call("DELETE", pathOf(name), { query: { lb } }),
    );
  group
    .command("list")
    .description("list every balancer's groups")
    .addOption(jsonOption())
    .action(async ({ json }: Flags) =>
      printList(await Session.of(program).all<GroupView>("/lb/groups"), json, {
        GROUP: ({ name }) => name,
        LB: ({ lb }) => lb,
        SERVING: (it) => `${it.serving} of ${it.member_count}`,
        MEMBERS: (it) => it.selector ?? (it.managed ? "named" : "by SASP"),
        BALANCER: ({ balancer }) =>
          balancer && `${balancer.connected ? "connected" : "away"}, health ${balancer.health}`,
      }),
    );
}

function membersOf(given: readonly string[]): Promise<{ member: string; node?: string }[]> {
  return Promise.all(
    given.map(async (text) => {
      const [, member = "", node] = /^([^@]*)(?:@(.*))?$/s.exec(text) ?? [];
      return { member: await withAddress(member), node };
    }),
  );
}

async function showWeights(
  session: Session,
  only: string | undefined,
  { lb, json }: Flags,
): Promise<void> {
  const all = async () =>
    (await session.all<GroupView>("/lb/groups")).filter(
      (it) => lb === undefined || canonicalName(lb) === it.lb,
    );
  const groups: GroupView[] = [];
  for (const it of only === undefined ? await all() : [{ name: only, lb }])
    groups.push(await session.call<GroupView>("GET", pathOf(it.name), { query: { lb: it.lb } }));
  if (json) printJson(only === undefined ? groups : groups[0]);
  else printWeights(groups);
}

function printWeights(groups: readonly GroupView[]): void {
  printList(
    groups.flatMap(({ lb, name, members = [] }) => members.map((it) => ({ lb, name, ...it }))),
    false,
    {
      GROUP: ({ name }) => name,
      LB: ({ lb }) => lb,
      MEMBER: ({ member }) => member,
      NODE: ({ node }) => node,
      WEIGHT: ({ weight }) => weight,
      REASON: ({ reason }) => reason,
    },
  );
  for (const { name, left_out: nodes = [] } of groups) {
    if (nodes.length > 0)
      console.error(
        printable(
          `Left out of ${name}, for want of an address of their own: ${nameList(nodes)}. Give each the label address=IP.`,
        ),
      );
  }
}
