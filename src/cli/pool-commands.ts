import type { Command } from "commander";
import { pause } from "../core/bell";
import type { PoolView } from "../pools/gateways/views";
import { parseLabels } from "../wire/names";
import { route } from "../wire/paths";
import { counted } from "../wire/words";
import { count, duration, jsonOption, type JsonOption, repeated } from "./arguments";
import type { MachineFlags } from "./cloud-actions";
import { creating } from "./cloud-commands";
import { Session } from "./session";
import { labelList, printFields, printJson, printList, shortTime } from "./terminal";

interface LimitFlags {
  readonly min?: number;
  readonly max?: number;
  readonly idle?: number;
  readonly cooldown?: number;
  readonly enrolTimeout?: number;
}

interface PoolFlags extends LimitFlags, MachineFlags {
  readonly slots: number;
  readonly label?: string[];
  readonly queue?: string;
  readonly software?: string[];
  readonly kernelImage?: string[];
  readonly allowAnyCommand?: boolean;
  readonly server?: string;
}

const POLL_MS = 300;

const withLimits = (command: Command): Command =>
  command
    .option("--min <n>", "the fewest nodes (at first: 0)", count)
    .option("--idle <time>", "until a node without work is removed (at first: 10m)", duration)
    .option("--cooldown <time>", "between one change of size and the next (at first: 1m)", duration)
    .option("--enrol-timeout <time>", "for a new VM to join (at first: 15m)", duration);

const limitsOf = ({ min, max, idle, cooldown, enrolTimeout }: LimitFlags) => ({
  min,
  max,
  idle,
  cooldown,
  enrol_timeout: enrolTimeout,
});

export function addPoolCommands(program: Command): void {
  const pool = program.command("pool");

  withLimits(creating(pool, "pool", "a script that each VM runs as root before its agent starts"))
    .requiredOption("--max <n>", "the most nodes", count)
    .requiredOption("--slots <n>", "each node's slots, such as its CPUs", count)
    .option("--label <key=value>", "a label for its nodes; may be repeated", repeated)
    .option("--queue <name>", "the queue of its nodes")
    .option("--software <name [version]>", "what its nodes have; may be repeated", repeated)
    .option(
      "--kernel-image <name>",
      "host kernels of this image, such as shell; may be repeated",
      repeated,
    )
    .option("--allow-any-command", "its nodes run any job")
    .option("--server <url>", "how its VMs reach the server (default: the advertised name)")
    .action((name: string, flags: PoolFlags) => create(Session.of(program), name, flags));

  withLimits(
    pool
      .command("update <name>")
      .description("change a pool's limits, and let a paused one try again"),
  )
    .option("--max <n>", "the most nodes", count)
    .action(async (name: string, flags: LimitFlags) => {
      await Session.of(program).call("PATCH", route`/pools/${name}`, { body: limitsOf(flags) });
    });

  pool
    .command("list")
    .description("list the pools")
    .addOption(jsonOption())
    .action(async ({ json }: JsonOption) => {
      printList(await Session.of(program).all<PoolView>("/pools"), json, {
        NAME: ({ name }) => name,
        STATUS: ({ status }) => status,
        NODES: ({ instances, min, max }) => `${instances.length} (${min} to ${max})`,
        PROBLEM: ({ problem }) => problem,
      });
    });

  pool
    .command("show <name>")
    .description("show a pool and its instances")
    .addOption(jsonOption())
    .action(async (name: string, { json }: JsonOption) => {
      const found = await Session.of(program).call<PoolView>("GET", route`/pools/${name}`);
      (json ? printJson : printPool)(found);
    });

  pool
    .command("delete <name>")
    .description("drain a pool, and delete it when its nodes have finished their work")
    .action((name: string) => Session.of(program).call("DELETE", route`/pools/${name}`));
}

async function create(session: Session, name: string, flags: PoolFlags): Promise<void> {
  const { machineOf } = await import("./cloud-actions");
  const { custom_data_base64: setup_base64, ...machine } = machineOf(name, flags);
  const { slots, queue, software, server, kernelImage: images } = flags;
  const agent = { slots, queue, software, server, images, labels: parseLabels(flags.label ?? []) };
  const body = {
    name,
    machine,
    setup_base64,
    ...limitsOf(flags),
    ...agent,
    allow_any_command: flags.allowAnyCommand,
  };
  let found = await session.call<PoolView>("POST", "/pools", { body });
  if (/\/\/(127\.|localhost|\[::1\])/.test(found.server)) {
    console.error(
      `Its VMs are told to call ${found.server}, which they cannot reach. Set advertise, or give --server.`,
    );
  }
  while (flags.wait && found.status === "creating") {
    await pause(POLL_MS);
    found = await session.call<PoolView>("GET", route`/pools/${name}`);
  }
  if (found.status === "failed")
    throw new Error(
      `Cannot create ${name}: ${found.problem} \`muster pool delete\` frees the name.`,
    );
  (flags.json ? printJson : printPool)(found);
}

function printPool(pool: PoolView): void {
  printFields({
    Pool: pool.name,
    Status: pool.status,
    Problem: pool.problem,
    "Paused until": shortTime(pool.paused_until),
    Nodes: `${pool.instances.length} (${pool.min} to ${pool.max}), of ${counted(pool.slots, "slot")} each`,
    "Waiting work": pool.wanted > 0 ? `would fill ${counted(pool.wanted, "node")}` : undefined,
    Labels: labelList(pool.labels),
    Story: `muster history --correlation-id ${pool.id}`,
  });
  if (pool.instances.length === 0) return;
  console.log();
  printList(pool.instances, false, {
    INSTANCE: (it) => it.instance,
    NODE: (it) => it.node,
    STATE: (it) => it.state,
  });
}
