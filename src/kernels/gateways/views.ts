import type { KernelDoc } from "../../../projections/kernels";
import { type KernelStats, NO_STATS } from "../../wire/kernel-protocol";
import { isFinal } from "../domain/events";

export const kernelView = (doc: KernelDoc) => ({
  id: doc.id,
  name: doc.name,
  owner: doc.account.name,
  group: doc.group,
  image: doc.image,
  type: doc.type,
  tag: doc.tag,
  status: doc.state,
  reason: doc.reason,
  error: doc.error,
  result: doc.result,
  exit_code: doc.exitCode,
  selector: doc.selector,
  node: doc.node,
  runtime: doc.runtime,
  services: doc.services,
  slots: doc.slots,
  memory: doc.memory,
  idle_timeout: doc.idleTimeout,
  created_at: doc.createdAt,
  updated_at: doc.changedAt,
  usage: doc.stats,
});

export type KernelView = ReturnType<typeof kernelView>;

export interface ImageView {
  readonly name: string;
  /** How many nodes that are up offer it. */
  readonly nodes: number;
}

const endOf = ({ state, changedAt }: KernelDoc): string | null =>
  isFinal(state) ? changedAt : null;

const occupiedSlots = ({ slots, memory = 0 }: KernelDoc): string =>
  JSON.stringify({ cpu: String(slots), mem: String(memory) });

export function infoView(doc: KernelDoc, now: number) {
  return {
    kernelId: doc.name,
    lang: doc.image,
    image: doc.image,
    type: doc.type,
    tag: doc.tag ?? null,
    domainName: "default",
    groupName: doc.group,
    agent: doc.node ?? null,
    occupiedSlots: occupiedSlots(doc),
    servicePorts: doc.services ?? [],
    status: doc.state,
    statusInfo: doc.reason ?? null,
    age: now - Date.parse(doc.createdAt),
    creationTime: doc.createdAt,
    terminationTime: endOf(doc),
    numQueriesExecuted: doc.stats?.queries ?? 0,
    lastStat: doc.stats ? metricsOf(doc.stats) : null,
  };
}

export function endView({ state, stats }: KernelDoc) {
  return {
    status: state === "CANCELLED" ? "cancelled" : "terminated",
    ...(stats && metricsOf(stats)),
  };
}

function metricsOf(stats: KernelStats) {
  const metric = (current: number, unit_hint: string, most?: number) => ({
    current: String(current),
    capacity: null,
    pct: unit_hint === "percent" ? String(current) : null,
    unit_hint,
    ...(most !== undefined && { "stats.max": String(most) }),
  });
  return {
    version: 2,
    cpu_used: metric(stats.cpu_ms, "msec"),
    cpu_util: metric(stats.cpu_percent, "percent"),
    mem: metric(stats.memory, "bytes", stats.memory_max),
    io_read: metric(stats.io_read, "bytes"),
    io_write: metric(stats.io_write, "bytes"),
    io_scratch_size: metric(stats.scratch, "bytes", stats.scratch_max),
  };
}

/** GraphQL's `ComputeSession`. */
export function sessionView(doc: KernelDoc) {
  const { stats = NO_STATS } = doc;
  return {
    id: doc.id,
    sess_id: doc.name,
    sess_type: doc.type.toUpperCase(),
    role: "master",
    image: doc.image,
    lang: doc.image,
    tag: doc.tag,
    access_key: doc.accessKey,
    domain_name: "default",
    group_name: doc.group,
    agent: doc.node,
    status: doc.state,
    status_info: doc.reason,
    status_changed: doc.changedAt,
    result: doc.result ?? "UNDEFINED",
    created_at: doc.createdAt,
    terminated_at: endOf(doc),
    occupied_slots: occupiedSlots(doc),
    service_ports: JSON.stringify(doc.services ?? []),
    num_queries: stats.queries,
    cpu_used: stats.cpu_ms,
    cpu_using: stats.cpu_percent,
    mem_cur_bytes: stats.memory,
    mem_max_bytes: stats.memory_max,
    net_rx_bytes: stats.net_rx,
    net_tx_bytes: stats.net_tx,
    io_read_bytes: stats.io_read,
    io_write_bytes: stats.io_write,
    io_cur_scratch_size: stats.scratch,
    io_max_scratch_size: stats.scratch_max,
  };
}
