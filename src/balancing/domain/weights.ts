import type { Decider } from "../../core/decider";
import { type Verdict, type WeightsEvent, weightStreams } from "./events";

/** The weight function. docs/balancing.md gives it in words. */

export interface Evidence {
  readonly node?: { readonly up: boolean; readonly cpus?: number; readonly headroom?: number };
  /** Whether its port takes connections; absent if it is not probed. */
  readonly answers?: boolean;
  readonly quiesced: boolean;
  readonly pin?: number;
  /** Since contact came back, if it was ever lost. */
  readonly secondsBack?: number;
  readonly last?: Verdict;
}

export interface Tuning {
  readonly max_weight: number;
  readonly slow_start: number;
}

const share = (value: number): number => Math.min(1, Math.max(0, value));

/** How much of a node is there for new work. Never 0, so that a fleet under full load still shares it. */
export function headroomOf(load: { cpu: number; memory: number }, slotsInUse: number): number {
  const shortOfMemory = share((load.memory - 0.9) / 0.1);
  return (1 - 0.9 * share(load.cpu)) * (1 - 0.75 * share(slotsInUse)) * (1 - 0.9 * shortOfMemory);
}

/** An exponential average that does not depend on how often it is asked. */
export function smoothed(
  before: number,
  sample: number,
  seconds: number,
  timeConstant: number,
): number {
  return timeConstant === 0
    ? sample
    : sample + (before - sample) * Math.exp(-seconds / timeConstant);
}

export const inContact = ({ node, answers }: Pick<Evidence, "node" | "answers">): boolean =>
  node?.up !== false && answers !== false;

/** Returns the function that weighs any one of these members against the others. */
export function scaleFor(
  members: readonly Evidence[],
  tuning: Tuning,
): (member: Evidence) => Verdict {
  const largest = members.reduce((most, { node }) => Math.max(most, node?.cpus ?? 0), 1);
  const measure = ({ node, last }: Evidence): number | undefined => {
    if (!node?.cpus) return undefined;
    // Between a server's start and a node's first heartbeat, the last weight is the best guess.
    if (node.headroom === undefined && last?.basis === "load")
      return last.weight / tuning.max_weight;
    return (node.cpus / largest) * (node.headroom ?? 1);
  };
  const measured = members.filter(inContact).flatMap((member) => measure(member) ?? []);
  const typical = measured.length > 0 ? measured.reduce((a, b) => a + b) / measured.length : 1;

  return (member) => {
    const { node, answers, quiesced, pin, secondsBack = Infinity } = member;
    const known = {
      contact: inContact(member),
      confident: [node, answers, pin].some((it) => it !== undefined),
    };
    if (quiesced) return { ...known, weight: 0, basis: "quiesced" };
    if (!known.contact)
      return { ...known, weight: 0, basis: node?.up === false ? "node down" : "port closed" };
    if (pin !== undefined)
      return { ...known, weight: Math.min(pin, tuning.max_weight), basis: "pinned" };
    const own = measure(member);
    const ramp =
      secondsBack < tuning.slow_start ? 0.1 + (0.9 * secondsBack) / tuning.slow_start : 1;
    return {
      ...known,
      weight: Math.max(1, Math.round(tuning.max_weight * share(own ?? typical) * ramp)),
      basis: ramp < 1 ? "slow start" : own === undefined ? "unmeasured" : "load",
    };
  };
}

/** A weight that follows load must move by a tenth, and by 2, before anyone is told. */
export function isRealChange(last: Verdict | undefined, next: Verdict): boolean {
  if (
    !last ||
    last.basis !== next.basis ||
    last.contact !== next.contact ||
    last.confident !== next.confident
  )
    return true;
  const least = next.basis === "pinned" ? 1 : Math.max(2, Math.max(last.weight, next.weight) / 10);
  return Math.abs(next.weight - last.weight) >= least;
}

/** A record without rules: the command is the event. */
export const weightRecord: Decider<null, WeightsEvent, WeightsEvent> = {
  category: weightStreams,
  initialState: () => null,
  decide: (event) => [event],
  evolve: () => null,
};
