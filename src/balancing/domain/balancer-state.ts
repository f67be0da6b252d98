import { Refusal, type RefusalKind } from "../../core/refusal";
import { keyOf } from "../../wire/addresses";
import { type BalancerFlags, type CODES, MEANINGS } from "../../wire/sasp";
import type { BalancerEvent, Management, NewMember } from "./events";

export interface Member extends NewMember {
  readonly byBalancer: boolean;
  state: number;
  quiesced: boolean;
  /** Who keeps it drained. Nothing, rather than an empty list. */
  drains?: readonly string[];
  pin?: number;
}

export interface Group {
  readonly managed?: Management;
  /** By key, in the order of registration. */
  readonly members: Map<string, Member>;
  /** Those that have left an operator's group, since HAProxy goes on asking about them. */
  readonly departed: Set<string>;
}

export interface BalancerState {
  /** There from the balancer's first change over SASP until it is forgotten. */
  flags?: BalancerFlags;
  readonly groups: Map<string, Group>;
  /** An operator's drains and pins of members that have left, by group, for when they come back. */
  readonly holds: Map<string, Map<string, Pick<Member, "drains" | "pin">>>;
}

const MAX_GROUPS = 1000;
export const MAX_MEMBERS = 20_000;

type Code = keyof typeof CODES;

const KINDS: Partial<Record<Code, RefusalKind>> = {
  unknownGroup: "not_found",
  notRegistered: "not_found",
  alreadyRegistered: "conflict",
};

/** A refusal that SASP has a return code for. */
export class BalancingRefusal extends Refusal {
  constructor(
    readonly code: Code,
    detail = MEANINGS[code],
  ) {
    super(KINDS[code] ?? "invalid", `Refused: ${detail}.`);
  }
}

export const isKnown = (state: BalancerState | undefined): state is BalancerState =>
  state !== undefined && (state.flags !== undefined || state.groups.size > 0);

export function groupIn({ groups }: BalancerState, name: string): Group {
  const group = groups.get(name);
  if (!group) throw new BalancingRefusal("unknownGroup", `there is no group ${name}`);
  return group;
}

export function mustHaveRoom(
  { groups }: BalancerState,
  more: { groups: number; members: number },
): void {
  const members = [...groups.values()].reduce(
    (sum, group) => sum + group.members.size,
    more.members,
  );
  if (groups.size + more.groups > MAX_GROUPS || members > MAX_MEMBERS)
    throw new BalancingRefusal(
      "invalidGroup",
      `a balancer may have ${MAX_GROUPS} groups and ${MAX_MEMBERS} members`,
    );
}

/** A node stays the same member when its address changes. */
const holderOf = (member: NewMember): string =>
  member.node === undefined ? keyOf(member) : `${member.node} ${member.port}`;

export function evolveBalancer(state: BalancerState, event: BalancerEvent): BalancerState {
  const { type, data } = event;
  const { groups, holds } = state;
  if (type === "BalancerStateSet") {
    state.flags = data;
  } else if (type === "BalancerForgotten") {
    state.flags = undefined;
    for (const group of holds.keys()) if (!groups.has(group)) holds.delete(group);
  } else if (type === "GroupCreated") {
    groups.set(data.group, { managed: data.managed, members: new Map(), departed: new Set() });
  } else if (type === "GroupRemoved") {
    leave(state, data.group, [...groupIn(state, data.group).members.keys()]);
    groups.delete(data.group);
    // Only a SASP request gives a reason.
    if (data.reason === undefined) holds.delete(data.group);
  } else if (type === "MembersRegistered") {
    for (const member of data.members)
      join(state, data.group, {
        ...member,
        byBalancer: data.byBalancer,
        state: 0,
        quiesced: false,
      });
  } else if (type === "MembersDeregistered") {
    leave(state, data.group, data.members);
  } else {
    evolveMembers(groupIn(state, data.group).members, event);
  }
  return state;
}

function join(state: BalancerState, name: string, member: Member): void {
  const { members, departed } = groupIn(state, name);
  members.set(keyOf(member), { ...member, ...state.holds.get(name)?.get(holderOf(member)) });
  state.holds.get(name)?.delete(holderOf(member));
  departed.delete(keyOf(member));
}

function leave(state: BalancerState, name: string, keys: readonly string[]): void {
  const { members, departed, managed } = groupIn(state, name);
  for (const key of keys) {
    const member = members.get(key);
    members.delete(key);
    if (managed && departed.add(key).size > MAX_MEMBERS)
      departed.delete(departed.values().next().value ?? "");
    if (!member || (member.drains ?? member.pin) === undefined) continue;
    const held = state.holds.get(name) ?? new Map<string, Pick<Member, "drains" | "pin">>();
    state.holds.set(name, held.set(holderOf(member), { drains: member.drains, pin: member.pin }));
  }
}

function evolveMembers(members: Map<string, Member>, { type, data }: BalancerEvent): void {
  const change = (key: string, fields: Partial<Member>): void =>
    void Object.assign(members.get(key) ?? {}, fields);
  const without = (key: string, by: string): string[] | undefined => {
    const others = members.get(key)?.drains?.filter((it) => it !== by);
    return others?.length ? others : undefined;
  };
  switch (type) {
    case "MemberStatesSet":
      return data.states.forEach(({ member, ...fields }) => change(member, fields));
    case "MembersDrained":
      return data.members.forEach((key) =>
        change(key, { drains: [...(without(key, data.by) ?? []), data.by] }),
      );
    case "MembersResumed":
      return data.members.forEach((key) =>
        change(
          key,
          data.by === undefined
            ? { drains: undefined, quiesced: false }
            : { drains: without(key, data.by) },
        ),
      );
    case "WeightsPinned":
      return data.members.forEach((key) => change(key, { pin: data.weight }));
    default:
  }
}
