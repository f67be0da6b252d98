import { type Command, Option } from "commander";
import { count } from "./arguments";

export interface SaspFlags {
  readonly server: string;
  readonly label?: string;
  readonly state?: number;
  readonly ca?: string;
  readonly cert?: string;
  readonly key?: string;
}

export type SaspAction = keyof typeof ACTIONS;

const ACTIONS = {
  register: "join a group",
  deregister: "leave a group",
  quiesce: "ask for no new traffic",
  resume: "ask for traffic again",
};

export function addSaspCommands(program: Command): void {
  const sasp = program.command("sasp");
  for (const action of Object.keys(ACTIONS) as SaspAction[]) {
    const command = sasp
      .command(`${action} <lb-uid> <group> <member>`)
      .description(`${ACTIONS[action]}; a member is HOST:PORT, or a host alone`)
      .addOption(
        new Option("--server <host:port>", "the workload manager")
          .env("MUSTER_SASP")
          .default("127.0.0.1:3860"),
      )
      .option("--ca <file>", "use TLS, and trust this authority")
      .option("--cert <file>", "use TLS, and show this certificate")
      .option("--key <file>", "its key, unless that file holds it too")
      .action(async (lb: string, name: string, member: string, flags: SaspFlags) =>
        (await import("./sasp-member")).actAsMember(action, { lb, name }, member, flags),
      );
    if (action === "register") command.option("--label <text>", "passed on to the balancer");
    if (action === "quiesce" || action === "resume")
      command.option("--state <byte>", "passed on to the balancer (default: 0)", count);
  }
}
