import os from "node:os";
import { figureIn, readIfThere } from "../config/process-identity";
import { VERSION } from "../config/version";
import type { Facts, Load } from "../wire/node-protocol";
import { type AgentSettings, slotsOf } from "./agent-settings";
import { offersOf } from "./kernels/images";

const MAX_ADDRESSES = 256;

let cpuMhz: number | undefined;

/** Everything here is read from the machine itself. Nothing asks the network. */
export function gatherFacts(settings: AgentSettings): Facts {
  const { allow_tasks: takesTasks, allow_kernels: hostsKernels } = settings;
  const { queue, by_default, software } = settings.tasks;
  const slots = slotsOf(settings);
  const release = readIfThere("/etc/os-release");
  const field = (name: string): string | undefined =>
    new RegExp(`^${name}="?([^"\n]{1,64})`, "m").exec(release)?.[1];
  const addresses = Object.values(os.networkInterfaces())
    .flatMap((list) => list ?? [])
    .filter(({ internal, address }) => !internal && !address.startsWith("fe80:"))
    .map(({ address }) => address);
  return {
    hostname: os.hostname(),
    os: os.platform(),
    release: os.release(),
    platform: field("ID"),
    platform_version: field("VERSION_ID"),
    arch: os.machine(),
    cpus: os.availableParallelism(),
    memory_mb: Math.round(os.totalmem() / 2 ** 20),
    addresses: addresses.sort().slice(0, MAX_ADDRESSES),
    agent_version: VERSION,
    // The highest frequency, or failing that the one at the agent's start: the present one varies.
    cpu_mhz: (cpuMhz ??= Math.round(
      figureIn("/sys/devices/system/cpu/cpu0/cpufreq/cpuinfo_max_freq", /(\d+)/) / 1000 ||
        figureIn("/proc/cpuinfo", /^cpu MHz\s*: (\d+)/m),
    )),
    swap_mb: Math.round(figureIn("/proc/meminfo", /^SwapTotal: +(\d+)/m) / 1024),
    ...(takesTasks && { slots, queue, by_default, software }),
    ...(hostsKernels && { slots, images: offersOf(settings.kernels.images) }),
  };
}

export class LoadMeter {
  private last = cpuTimes();
  private cpu = 0;

  sample(): Load {
    const now = cpuTimes();
    const total = now.total - this.last.total;
    // Two heartbeats close together give too few ticks to say anything.
    if (total >= 10) {
      this.cpu = 1 - (now.idle - this.last.idle) / total;
      this.last = now;
    }
    const rounded = (value: number): number => Math.round(value * 1000) / 1000;
    return {
      cpu: rounded(this.cpu),
      average: rounded(os.loadavg()[0] ?? 0),
      memory: rounded(1 - os.freemem() / os.totalmem()),
    };
  }
}

/** `os.cpus()` also reads every core's frequency, which is slow on a large machine. */
function cpuTimes(): { idle: number; total: number } {
  const sum = (values: number[]): number => values.reduce((a, b) => a + b, 0);
  // Only the CPUs that this process may use, as for the fact `cpus`.
  const mask = /^Cpus_allowed:\s*(\S+)/m.exec(readIfThere("/proc/self/status"))?.[1];
  const allowed = mask === undefined ? -1n : BigInt(`0x${mask.replaceAll(",", "")}`);
  const rows = [...readIfThere("/proc/stat").matchAll(/^cpu(\d+) +(.*)/gm)]
    .filter(([, cpu = ""]) => (allowed >> BigInt(cpu)) & 1n)
    .map(([, , ticks = ""]) => ticks.split(" ").map(Number));
  const columns = (from: number, to: number): number =>
    sum(rows.flatMap((row) => row.slice(from, to)));
  if (rows.length > 0) return { idle: columns(3, 5), total: columns(0, 8) };
  const times = os.cpus().map((cpu) => cpu.times);
  return {
    idle: sum(times.map(({ idle }) => idle)),
    total: sum(times.flatMap((each) => Object.values(each))),
  };
}
