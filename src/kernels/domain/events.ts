import type { Account } from "../../core/account";
import { Category, type EventsOf } from "../../core/events";
import type { ImageOffer, KernelEnding, KernelStats } from "../../wire/kernel-protocol";

export type KernelState =
  "PENDING" | "PREPARING" | "PULLING" | "BUILDING" | "RUNNING" | "TERMINATING" | FinalState;

export type FinalState = "TERMINATED" | "CANCELLED" | "ERROR";

export const isFinal = (state: KernelState): state is FinalState =>
  state === "TERMINATED" || state === "CANCELLED" || state === "ERROR";

/** Every event has this, so that a feed needs no look-up. */
export interface KernelIdentity {
  /** Never given out again, unlike the name. */
  readonly id: string;
  readonly name: string;
  readonly account: Account;
  readonly accessKey?: string;
  readonly group: string;
}

/** Its environment and its command may hold secrets, so they are a payload. */
export interface KernelTerms {
  readonly image: string;
  readonly type: "interactive" | "batch";
  readonly slots: number;
  readonly memory?: number;
  /** The nodes on which it may be placed. */
  readonly selector?: string;
  readonly tag?: string;
  /** In seconds. 0 is never. */
  readonly idleTimeout: number;
}

export interface Placement extends Omit<ImageOffer, "name"> {
  readonly node: string;
  /** The agent's process. Any other has never heard of this kernel. */
  readonly process: string;
}

export interface Outcome extends Omit<KernelEnding, "log"> {
  readonly stats?: KernelStats;
}

export type KernelResult = "UNDEFINED" | "SUCCESS" | "FAILURE";

type Table = {
  KernelRequested: KernelTerms;
  /** Logged before the node is told, so that no restart can make a second copy. */
  KernelPlaced: Placement;
  KernelPulling: { node: string };
  KernelCreating: { node: string };
  KernelStarted: { node: string; at: number };
  /** For the audit: who did what in it. A repeat within ten minutes is left out. */
  KernelUsed: { node: string; call: string; service?: string; by: string; at: number };
  KernelRestarted: { node: string };
  KernelStopping: { node: string; reason: string };
  KernelEnded: Outcome & {
    node?: string;
    state: FinalState;
    result: KernelResult;
    /** Absent if it never started. */
    slotSeconds?: number;
  };
};

export type KernelEvent = EventsOf<{
  [Type in keyof Table]: Table[Type] & { kernel: KernelIdentity };
}>;

/** By `ORG/USER/NAME`: a stream holds each kernel that has had the name, one after another. */
export const kernelStreams = new Category<KernelEvent>("kernel", {
  ownerOf: ({ data }) => data.kernel.account,
  nodesOf: ({ data }) => ("node" in data && data.node !== undefined ? [data.node] : []),
});

export const streamIdOf = (
  org: string,
  { account, name }: Pick<KernelIdentity, "account" | "name">,
): string => `${org}/${account.name}/${name}`;

const STATE_AFTER: Partial<Record<KernelEvent["type"], KernelState>> = {
  KernelRequested: "PENDING",
  KernelPlaced: "PREPARING",
  KernelPulling: "PULLING",
  KernelCreating: "BUILDING",
  KernelStarted: "RUNNING",
  KernelStopping: "TERMINATING",
};

/** Nothing, if the event leaves the state as it is. */
export function stateAfter(event: KernelEvent): KernelState | undefined {
  return event.type === "KernelEnded" ? event.data.state : STATE_AFTER[event.type];
}

export const KERNEL_NAME_PATTERN = /^\w[\w.-]{2,62}\w$/;
