import net, { type Socket } from "node:net";
import { figureIn, statOf } from "../../config/process-identity";
import { baseEnvironment, switchTo } from "../accounts";
import { Family } from "./family";
import {
  type Child,
  type Consumption,
  kernelEnvironment,
  type KernelSite,
  onTerminal,
  type Sandbox,
  type SpawnOptions,
  TERM,
} from "./sandbox";

/** Plain processes under one account. It keeps nothing from anything else of that account. */
export class ProcessSandbox implements Sandbox {
  readonly sharesNetwork = true;
  private readonly family: Family;

  constructor(private readonly site: KernelSite) {
    this.family = new Family(site.supervisor, site.id);
  }

  prepare(): Promise<void> {
    return Promise.resolve();
  }

  start(): Promise<void> {
    return Promise.resolve();
  }

  spawn(argv: readonly string[], { terminal, output, ...options }: SpawnOptions = {}): Child {
    const { account, work, settings } = this.site;
    const env = {
      ...baseEnvironment(account, settings.path),
      HOME: work,
      ...(terminal && { TERM }),
      ...kernelEnvironment(this.site),
    };
    const run = this.family.start(
      { ...options, argv: onTerminal(terminal, argv), cwd: work, env, account: switchTo(account) },
      output,
    );
    return { ...run, signal: (name) => run.signal(`SIG${name}`) };
  }

  connect(port: number): Promise<Socket | undefined> {
    return new Promise((resolve) => {
      const socket = net.connect({ host: "127.0.0.1", port, allowHalfOpen: true });
      socket.on("connect", () => resolve(socket)).on("error", () => resolve(undefined));
    });
  }

  measure(): Consumption {
    const living = this.family.members().map(consumptionOf);
    const sum = (key: keyof Consumption): number => living.reduce((all, it) => all + it[key], 0);
    return {
      cpu_ms: this.family.spentCpuMs + sum("cpu_ms"),
      memory: sum("memory"),
      io_read: sum("io_read"),
      io_write: sum("io_write"),
    };
  }

  stop(): Promise<void> {
    return this.family.end();
  }
}

/** With that of the children that it has waited for. */
function consumptionOf(pid: number): Consumption {
  const figure = (file: string, name: string): number =>
    figureIn(`/proc/${pid}/${file}`, new RegExp(`^${name}:\\s+(\\d+)`, "m"));
  const { ownCpuMs = 0, childCpuMs = 0 } = statOf(pid) ?? {};
  return {
    cpu_ms: ownCpuMs + childCpuMs,
    memory: 1024 * figure("status", "VmRSS"),
    io_read: figure("io", "read_bytes"),
    io_write: figure("io", "write_bytes"),
  };
}
