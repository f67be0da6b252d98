import { type Host, offers } from "../../fleet/domain/events";
import { compileWildcards } from "../../wire/glob";
import { type Requirements, SOFTWARE_ITEM } from "./description";

/** Every node runs its tasks itself, which Pilot calls this. */
export const LRMS = "Fork";
export const queueOf = ({ facts }: Host): string => facts.queue ?? "default";

/** What a task asks of a node. */
export interface Need {
  readonly slots: number;
  /** The slots of its group's widest task, which the node must have too. */
  readonly widest: number;
  /** Its own, and those of the rest of its group. */
  readonly requirements: readonly Requirements[];
  /** Where its group already is. */
  readonly node?: string;
}

/** The first key of a need that the node does not meet. */
export function unmetBy(host: Host, { widest, requirements, node }: Need): string | undefined {
  if (!offers(host, "tasks")) return "allow_tasks";
  if (node !== undefined && node !== host.name) return `its group's node, ${node}`;
  if (host.slots < widest) return "count";
  for (const wanted of requirements) {
    const unmet = Object.entries(checks(host, wanted)).find(([, met]) => !met);
    if (unmet) return unmet[0];
  }
  return undefined;
}

function checks(host: Host, wanted: Requirements): Record<string, boolean> {
  const { facts, name } = host;
  const like = (pattern: string | undefined, ...values: (string | undefined)[]): boolean =>
    pattern === undefined ||
    values.some((value) => value && compileWildcards(pattern.toLowerCase())(value.toLowerCase()));
  return {
    hostname: wanted.hostname?.some((it) => it === name || it === facts.hostname) ?? true,
    lrms: (wanted.lrms ?? LRMS) === LRMS,
    fork: facts.by_default !== false || wanted.fork === true || wanted.lrms === LRMS,
    queue: (wanted.queue ?? queueOf(host)) === queueOf(host),
    ...(!host.unseen && {
      os_name: like(wanted.os_name, facts.platform, facts.os),
      os_release: like(wanted.os_release, facts.platform_version),
      os_version: like(wanted.os_version, facts.release),
      platform: like(wanted.platform, facts.arch),
      cpu_instruction_set: like(wanted.cpu_instruction_set, facts.arch),
      smp_size: facts.cpus >= (wanted.smp_size ?? 0),
      ram_size: facts.memory_mb >= (wanted.ram_size ?? 0),
      virtual_size: facts.memory_mb + (facts.swap_mb ?? 0) >= (wanted.virtual_size ?? 0),
      cpu_hz: (facts.cpu_mhz ?? 0) >= (wanted.cpu_hz ?? 0),
    }),
    software:
      wanted.software?.split(",").every((item) => hasSoftware(facts.software ?? [], item.trim())) ??
      true,
  };
}

function hasSoftware(installed: readonly string[], item: string): boolean {
  const [, name, operator, wanted = ""] = SOFTWARE_ITEM.exec(item) ?? [];
  return installed.some((entry) => {
    const [own, version] = entry.split(" ");
    if (own !== name || operator === undefined) return own === name;
    if (version === undefined) return false;
    const order = compareVersions(version, wanted);
    if (operator === "!=") return order !== 0;
    return operator.includes(order < 0 ? "<" : order > 0 ? ">" : "=");
  });
}

/** Part by part, and numbers as numbers: 1.10 is later than 1.9, and 2 is 2.0. */
function compareVersions(a: string, b: string): number {
  const [x = [], y = []] = [a, b].map((version): string[] => version.match(/\d+|[a-z]+/gi) ?? []);
  for (let at = 0; at < Math.max(x.length, y.length); at++) {
    const order = (x[at] ?? "0").localeCompare(y[at] ?? "0", "en", { numeric: true });
    if (order !== 0) return order;
  }
  return 0;
}

/** Why a task whose parents have finished has not been launched. */
export function whyWaiting(
  hosts: readonly Host[],
  unmet: (host: Host) => string | undefined,
): string {
  if (hosts.length === 0) return "no node that is up takes tasks";
  const counts = new Map<string, number>();
  for (const host of hosts) {
    const key = unmet(host);
    if (key === undefined) return "waiting for a free slot";
    counts.set(key, (counts.get(key) ?? 0) + 1);
  }
  const causes = [...counts].map(([key, nodes]) => `${key} rules out ${nodes}`);
  return `no node matches: of ${hosts.length}, ${causes.join(", ")}`;
}
