import type { JobNodeView } from "../jobs/gateways/views";
import { counted, spoken } from "../wire/words";
import { nameList, printable } from "./terminal";

export type NodeResult = Pick<JobNodeView, "node" | "status"> &
  Partial<Pick<JobNodeView, "reason" | "exit_code" | "signal">>;

export function detailOf({ status, reason, exit_code: code, signal }: NodeResult): string {
  const exit = status === "succeeded" || code === undefined ? undefined : `exit code ${code}`;
  return [exit, signal, reason].filter(Boolean).join(", ");
}

/** One line for each way in which nodes have fared, the commonest first. */
export function summaryLines(results: Iterable<NodeResult>): string[] {
  const groups = new Map<string, string[]>();
  for (const result of results) {
    const detail = detailOf(result);
    const label = spoken(result.status) + (detail && ` (${printable(detail)})`);
    const nodes = groups.get(label) ?? [];
    groups.set(label, nodes);
    nodes.push(result.node);
  }
  return [...groups]
    .sort(([, a], [, b]) => b.length - a.length)
    .map(([label, nodes]) => `${counted(nodes.length, "node")} ${label}: ${nameList(nodes)}`);
}

export function tally(counts: Iterable<[status: string, count: number]>): string {
  const present = [...counts].filter(([, count]) => count > 0);
  return present.map(([status, count]) => `${count} ${spoken(status)}`).join(", ");
}
