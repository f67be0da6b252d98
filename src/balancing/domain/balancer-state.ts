import { Refusal, type RefusalKind } from "../../core/refusal";
import { keyOf } from "../../wire/addresses";
import { type BalancerFlags, type CODES, MEANINGS } from "../../wire/sasp";
import type { BalancerEvent, Management, NewMember } from "./events";

export interface Member extends NewMember {
  readonly byBalancer: boolean;
  state: number;
  quiesced: boolean;
  drainedBy?: string;
  pin?: number;
}

export interface Group {
  readonly managed?: Management;
  /** By key, in the order of registration. */
  readonly members: Map<string, Member>;
}

export interface BalancerState {
  /** There from the balancer's first change over SASP until it is forgotten. */
  flags?: BalancerFlags;
  readonly groups: Map<string, Group>;
}

export const MAX_GROUPS = 1000;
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

export function evolveBalancer(state: BalancerState, event: BalancerEvent): BalancerState {
  const { type, data } = event;
  if (type === "BalancerStateSet") state.flags = data;
  else if (type === "BalancerForgotten") state.flags = undefined;
  else if (type === "GroupCreated")
    state.groups.set(data.group, { managed: data.managed, members: new Map() });
  else if (type === "GroupRemoved") state.groups.delete(data.group);
  else evolveMembers(groupIn(state, data.group).members, event);
  return state;
}

function evolveMembers(members: Map<string, Member>, { type, data }: BalancerEvent): void {
  const change = (key: string, fields: Partial<Member>): void =>
    void Object.assign(members.get(key) ?? {}, fields);
  switch (type) {
    case "MembersRegistered":
      return data.members.forEach((it) =>
        members.set(keyOf(it), { ...it, byBalancer: data.byBalancer, state: 0, quiesced: false }),
      );
    case "MembersDeregistered":
      return data.members.forEach((key) => members.delete(key));
    case "MemberStatesSet":
      return data.states.forEach(({ member, ...fields }) => change(member, fields));
    case "MembersDrained":
      return data.members.forEach((key) => change(key, { drainedBy: data.by }));
    case "MembersResumed":
      return data.members.forEach((key) => change(key, { drainedBy: undefined, quiesced: false }));
    case "WeightsPinned":
      return data.members.forEach((key) => change(key, { pin: data.weight }));
    default:
  }
}
