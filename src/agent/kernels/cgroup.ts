import { readIfThere } from "../../config/process-identity";
import type { Consumption } from "./sandbox";

const ROOT = "/sys/fs/cgroup";

/** What the control group of a process has used, under either version of that interface. */
export function cgroupConsumption(pid: number): Consumption {
  const groups = readIfThere(`/proc/${pid}/cgroup`);
  const groupOf = (controller: string): string | undefined =>
    new RegExp(`^\\d+:(?:[^:]*,)?${controller}(?:,[^:]*)?:(.*)`, "m").exec(groups)?.[1];
  const sum = (file: string, pattern: RegExp): number =>
    [...readIfThere(file).matchAll(pattern)].reduce((all, [, figure]) => all + Number(figure), 0);

  if (groupOf("memory") === undefined) {
    const group = groupOf("");
    const file = (name: string): string => (group === undefined ? "" : `${ROOT}${group}/${name}`);
    return {
      cpu_ms: sum(file("cpu.stat"), /^usage_usec (\d+)/gm) / 1e3,
      memory: sum(file("memory.current"), /(\d+)/g),
      io_read: sum(file("io.stat"), /rbytes=(\d+)/g),
      io_write: sum(file("io.stat"), /wbytes=(\d+)/g),
    };
  }
  const file = (controller: string, name: string): string =>
    `${ROOT}/${controller}${groupOf(controller)}/${controller}.${name}`;
  const io = file("blkio", "throttle.io_service_bytes");
  return {
    cpu_ms: sum(file("cpuacct", "usage"), /(\d+)/g) / 1e6,
    memory: sum(file("memory", "usage_in_bytes"), /(\d+)/g),
    io_read: sum(io, /Read (\d+)/g),
    io_write: sum(io, /Write (\d+)/g),
  };
}
