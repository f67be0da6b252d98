import { type Command, Option } from "commander";
import type { Finding } from "../agent/doctor";
import type { SettingSources } from "../config/settings";
import { parseLabels } from "../wire/names";
import { assignments, count, jsonOption, type JsonOption, repeated } from "./arguments";
import { printable, printJson } from "./terminal";

export interface ServiceFlags {
  readonly config?: string;
  readonly set?: Record<string, string>;
}

interface ServerFlags extends ServiceFlags {
  readonly dataDir?: string;
  readonly freePorts?: boolean;
  readonly bind?: string;
  readonly advertise?: string;
}

interface AgentFlags extends ServiceFlags {
  readonly label?: string[];
}

export const withSettings = (command: Command, variable: string): Command =>
  command
    .addOption(new Option("--config <file>", "a YAML file of settings").env(variable))
    .option(
      "--set <key=value>",
      "any setting, such as log.level=debug; may be repeated",
      assignments,
    );

const withServerOptions = (command: Command): Command =>
  withSettings(command, "MUSTER_CONFIG")
    .option(
      "--data-dir <directory>",
      "where the log and the keys are kept (default: $MUSTER_DATA_DIR)",
    )
    .option("--free-ports", "let the system choose the ports at the first start, and keep them")
    .option("--recover-admin", "make the user admin an administrator again, with this server's key")
    .option("--bind <address>", "where HTTPS and ZeroMQ listen (default: 127.0.0.1)")
    .option("--advertise <host>", "the name by which nodes reach this server");

const withAgentOptions = (command: Command): Command =>
  withSettings(command, "MUSTER_AGENT_CONFIG")
    .option("--server <url>", "the server's HTTPS address; repeat it for each standby", repeated)
    .option("--token <token>", "an enrolment token, needed only to join (or $MUSTER_AGENT_TOKEN)")
    .option("--name <name>", "the node's name (default: the host's)")
    .option("--label <key=value>", "a label, such as role=web; may be repeated", repeated)
    .option("--allow-any-command", "run any command, and not only those on the whitelist")
    .option("--allow-tasks", "run workflows' tasks, which may be any program")
    .option("--allow-kernels", "host kernels, in which their owners may run any program")
    .option("--state-dir <directory>", "where the node's key is kept")
    .option("--key <file>", "an existing private key, such as /etc/chef/client.pem")
    .option("--org <name>", "with --key: the node's organisation")
    .option("--ca <file>", "with --key: the certificate to trust the server by");

const agentSources = ({ label, ...flags }: AgentFlags): SettingSources =>
  sourcesOf({ ...flags, labels: label && parseLabels(label) }, "MUSTER_AGENT_");

function printFinding({ check, verdict, detail, advice }: Finding): void {
  const head = `${(verdict === "ok" ? verdict : verdict.toUpperCase()).padEnd(8)}${check.padEnd(12)}`;
  console.log(head + printable(detail));
  if (advice) console.log(" ".repeat(head.length) + advice);
}

/** Each loads its half of Muster only when it is used. */
export function addServiceCommands(program: Command): void {
  withServerOptions(program.command("dev"))
    .option("--agents <n>", "how many agents", count, 3)
    .action(async ({ agents, ...flags }: ServerFlags & { agents: number }) => {
      const signal = stopSignal();
      const { runDev } = await import("./dev");
      await runDev(sourcesOf(flags, "MUSTER_"), agents, signal);
    });

  withServerOptions(program.command("server")).action(async (flags: ServerFlags) => {
    const signal = stopSignal();
    const { runServer } = await import("../server/run-server");
    await runServer(sourcesOf(flags, "MUSTER_"), signal);
  });

  withAgentOptions(program.command("agent")).action(async (flags: AgentFlags) => {
    const signal = stopSignal();
    const { runAgent } = await import("../agent/agent");
    await runAgent(agentSources(flags), signal);
  });

  withAgentOptions(program.command("doctor"))
    .addOption(jsonOption())
    .action(async ({ json, ...flags }: AgentFlags & JsonOption) => {
      const { examine } = await import("../agent/doctor");
      const findings: Finding[] = [];
      await examine(agentSources(flags), (finding) => {
        findings.push(finding);
        if (!json) printFinding(finding);
      });
      if (json) printJson(findings);
      process.exitCode = findings.some(({ verdict }) => verdict === "failed") ? 1 : 0;
    });
}

/** Every other flag is named after its setting. */
export function sourcesOf<Flags extends ServiceFlags>(
  { config, set, ...flags }: Flags,
  envPrefix: string,
): SettingSources {
  return { file: config || undefined, env: process.env, envPrefix, flags: { ...set, ...flags } };
}

/** A terminal and `npm` both pass on one Ctrl-C, so a repeat this soon is the same request. */
const SAME_SIGNAL_MS = 1000;

/** Aborts at SIGINT or SIGTERM, or when the `muster dev` that started us goes. A second one exits. */
function stopSignal(): AbortSignal {
  const stop = new AbortController();
  let askedAt = Infinity;
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"]) {
    process.on(name, () => {
      if (name === "SIGINT" && performance.now() - askedAt > SAME_SIGNAL_MS) process.exit(1);
      askedAt = Math.min(askedAt, performance.now());
      stop.abort();
    });
  }
  if (process.channel) {
    process.on("disconnect", () => stop.abort());
    process.channel.unref();
  }
  return stop.signal;
}
