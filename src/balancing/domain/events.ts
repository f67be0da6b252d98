import { Category, type EventsOf } from "../../core/events";
import type { BalancerFlags, MemberData } from "../../wire/sasp";

/** The LB UID of an operator's groups, unless another is given. */
export const OWN_BALANCER = "muster";

export interface NewMember extends MemberData {
  /** Without it, the member belongs to the one node that has its address. */
  readonly node?: string;
}

/** An operator's group holds the members that were named, or one for each node that `selector` picks. */
export interface Management {
  readonly selector?: string;
  readonly port?: number;
}

/** A `member` is a key, such as `10.0.0.1:80`. */
export type BalancerEvent = EventsOf<{
  BalancerStateSet: BalancerFlags;
  /** It stayed away, so its flags go. Its groups are removed by their own events. */
  BalancerForgotten: Record<string, never>;
  GroupCreated: { group: string; managed?: Management };
  GroupRemoved: { group: string; reason?: number };
  MembersRegistered: { group: string; members: readonly NewMember[]; byBalancer: boolean };
  MembersDeregistered: { group: string; members: readonly string[]; reason?: number };
  MemberStatesSet: {
    group: string;
    states: readonly { member: string; state: number; quiesced: boolean }[];
  };
  /** An operator's quiescing, which no SASP request undoes. */
  MembersDrained: { group: string; members: readonly string[]; by: string };
  /** Ends every drain and quiescing, or with `by` only that one's drain. */
  MembersResumed: { group: string; members: readonly string[]; by?: string };
  WeightsPinned: { group: string; members: readonly string[]; weight?: number };
}>;

/** By `ORG/LB UID`, so that a request for several groups is all or nothing. */
export const balancerStreams = new Category<BalancerEvent>("balancer", { visibleTo: "readers" });

/** The first of these that applies decides a weight. */
export type Basis =
  "quiesced" | "node down" | "port closed" | "pinned" | "slow start" | "load" | "unmeasured";

export interface Verdict {
  readonly weight: number;
  readonly contact: boolean;
  readonly confident: boolean;
  readonly basis: Basis;
}

export type WeightsEvent = EventsOf<{
  /** Only the members whose verdict has changed. */
  WeightsComputed: {
    lb: string;
    group: string;
    weights: readonly (Verdict & { member: string; node?: string })[];
  };
}>;

/** By `ORG/LB UID/DAY`, so that no stream that has to be replayed grows for ever. */
export const weightStreams = new Category<WeightsEvent>("weights", {
  visibleTo: "readers",
  nodesOf: ({ data }) => data.weights.flatMap(({ node }) => node ?? []),
});

export type Steer =
  /** `keep`: refuse if that would leave fewer than `least` of the `healthy` members undrained. */
  | { type: "Drain"; by: string; keep?: { least: number; healthy: readonly string[] } }
  | { type: "Resume"; by?: string }
  | { type: "Pin"; weight?: number };

/** How a member stands, for whatever takes members out and puts them back. */
export interface MemberHealth {
  readonly key: string;
  readonly node?: string;
  readonly serving: boolean;
  readonly contact: boolean;
  readonly probed: boolean;
  readonly drains: readonly string[];
  /** The balancers that have not been told since it last began or ceased to serve. */
  readonly unheardBy: readonly string[];
}
