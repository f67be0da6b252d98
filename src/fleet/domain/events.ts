import { Category, type EventsOf } from "../../core/events";
import type { Labels } from "../../wire/names";
import type { DialectName, Facts, Load, NodeReport } from "../../wire/node-protocol";
import type { Fields } from "../../wire/selector";

export type DownReason = "silence" | "shutdown" | "crash" | "restart" | "revoked";

/** `restart` is for clients that give no way to tell a clean restart from a crash. */
export type UpReason = "joined" | "heard_again" | "clean_restart" | "crash" | "restart";

export interface Drain {
  readonly by: string;
  readonly reason?: string;
  readonly entirely?: boolean;
}

export type NodeEvent = EventsOf<{
  NodeUp: { after: UpReason; dialect: DialectName; incarnation?: string };
  NodeDown: { reason: DownReason };
  /** What the node says about itself. */
  NodeDescribed: { facts: Facts; labels: Labels };
  /** What an administrator says about it. A key with no values is taken away. */
  NodeLabelled: { labels: Labels };
  /** No new traffic, tasks or kernels; with `entirely`, no new jobs either. */
  NodeDrained: Drain;
  NodeResumed: Record<string, never>;
  NodeRemoved: Record<string, never>;
}>;

/** By `ORG/NAME`. */
export const nodeStreams = new Category<NodeEvent>("node", {
  visibleTo: "readers",
  nodesOf: (_, name) => [name],
});

/**
 * An authentic message from a node that is up. It is a sample: it crosses the event bus, after any
 * `NodeUp` or `NodeDown` that it caused, and is never logged.
 */
export class NodeReported {
  constructor(
    readonly node: string,
    readonly report: NodeReport,
    readonly from: {
      readonly dialect: DialectName;
      readonly incarnation?: string;
      /** Messages in either direction may have been lost since the last one. */
      readonly reconnected: boolean;
    },
  ) {}
}

/** A node that is up and offers slots. */
export interface Host {
  readonly name: string;
  readonly slots: number;
  readonly facts: Facts;
  /** It has yet to be made, and nothing is known of its hardware or its system. */
  readonly unseen?: boolean;
  /** What a selector sees of it. */
  readonly fields: Fields;
}

export function offers({ facts }: Host, work: "tasks" | "kernels"): boolean {
  return work === "kernels"
    ? facts.images !== undefined
    : facts.queue !== undefined || facts.images === undefined;
}

/** Work that waits for slots. */
export interface Demand {
  readonly slots: number;
  readonly count: number;
  readonly accepts: (host: Host) => boolean;
}

/** How a node is doing. Only Muster's own agent reports CPUs and load. */
export interface Vitals {
  readonly name: string;
  readonly up: boolean;
  readonly cpus?: number;
  readonly load?: Load;
  /** The share of its slots that is claimed. */
  readonly slotsInUse: number;
  readonly drainedBy?: string;
  readonly fields: Fields;
}

/** A node of this organisation has a free slot, and has changed. Like a report, it is never logged. */
export class CapacityChanged {
  constructor(readonly org: string) {}
}
