import type { MemberHealth } from "../../balancing/domain/events";
import { Refusal } from "../../core/refusal";

export interface PlannedNode {
  readonly node: string;
  readonly members: readonly MemberHealth[];
}

export function membersByNode(members: readonly MemberHealth[]): Map<string, MemberHealth[]> {
  const found = new Map<string, MemberHealth[]>();
  for (const member of members) {
    if (member.node !== undefined)
      found.set(member.node, [...(found.get(member.node) ?? []), member]);
  }
  return found;
}

export const servingIn = (members: readonly MemberHealth[]): number =>
  members.filter(({ serving }) => serving).length;

/** Taking out what does not serve costs the group nothing, however few are left. */
export function leavesEnough(
  serving: number,
  own: readonly MemberHealth[],
  minHealthy: number,
): boolean {
  return servingIn(own) === 0 || serving - servingIn(own) >= minHealthy;
}

/** Those that do not serve go first, since mending them makes room for the others. */
export function planNodes(
  names: readonly string[],
  members: readonly MemberHealth[],
  minHealthy: number,
): PlannedNode[] {
  const byNode = membersByNode(members);
  const planned = names.map((node) => ({ node, members: byNode.get(node) ?? [] }));
  const outside = planned.filter((it) => it.members.length === 0).map(({ node }) => node);
  if (planned.length === 0) throw new Refusal("invalid", "No node matches, so nothing was run.");
  if (outside.length > 0) {
    const some = outside.slice(0, 10).join(", ") + (outside.length > 10 ? " and others" : "");
    throw new Refusal("invalid", `The group has no member on ${some}, so nothing was run.`);
  }
  const mendable = new Set(
    planned.flatMap((it) => it.members).filter(({ drains }) => drains.length === 0),
  );
  const most = members.filter((it) => it.serving || mendable.has(it)).length;
  const stuck = planned.find((it) => !leavesEnough(most, it.members, minHealthy));
  if (stuck) {
    throw new Refusal(
      "conflict",
      `Without ${stuck.node}, fewer than ${minHealthy} of the group's members would serve, so nothing was run.`,
    );
  }
  return planned.sort((a, b) => Math.sign(servingIn(a.members)) - Math.sign(servingIn(b.members)));
}

/** In words, the balancers that do not know how some of these members stand. Empty, if all do. */
export const unheard = (members: readonly MemberHealth[]): string =>
  [...new Set(members.flatMap(({ unheardBy }) => unheardBy))].join(" and ");
