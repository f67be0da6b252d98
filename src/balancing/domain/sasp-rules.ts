import { keyOf } from "../../wire/addresses";
import type {
  BalancerFlags,
  GroupOf,
  MemberData,
  MemberRequest,
  MemberState,
  SaspChange,
} from "../../wire/sasp";
import {
  type BalancerState,
  BalancingRefusal,
  groupIn,
  isKnown,
  mustHaveRoom,
} from "./balancer-state";
import type { BalancerEvent } from "./events";

const DEFAULT_FLAGS: BalancerFlags = { health: 0, push: false, trust: false, noChange: false };

/** Section 5. A reply has one return code, so a request is applied whole or not at all. */
export function decideSasp(request: SaspChange, state: BalancerState): BalancerEvent[] {
  if (request.type === "setLbState") {
    const { type: _, lb: __, ...flags } = request;
    const same = Object.entries(flags).every(
      ([key, value]) => state.flags?.[key as keyof BalancerFlags] === value,
    );
    return same ? [] : [{ type: "BalancerStateSet", data: flags }];
  }
  if (request.type !== "deregister" && request.groups.some(({ name }) => name === ""))
    throw new BalancingRefusal("emptyGroupName");
  mustBeAdmitted(request, state);
  switch (request.type) {
    case "register":
      return register(request.groups, request.byBalancer, state);
    case "deregister":
      // Section 7.1 lets a member take itself out, and only the balancer a whole group.
      if (
        !request.byBalancer &&
        request.groups.some(({ name, members }) => name === "" || members.length === 0)
      )
        throw new BalancingRefusal("notAuthorised");
      return deregister(request.groups, request.reason, state);
    case "setMemberState":
      return setStates(request.groups, state);
  }
}

function mustBeAdmitted({ type, byBalancer }: MemberRequest, state: BalancerState): void {
  if (byBalancer && type !== "register" && !isKnown(state))
    throw new BalancingRefusal("unknownBalancer");
  if (!byBalancer && !state.flags) throw new BalancingRefusal("balancerAbsent");
  if (!byBalancer && !state.flags?.trust) throw new BalancingRefusal("untrusted");
}

/** Each group's members by key. A group may come in several parts. */
function merged<Entry extends MemberData>(
  groups: readonly GroupOf<Entry>[],
): Map<string, Map<string, Entry>> {
  const all = new Map<string, Map<string, Entry>>();
  for (const { name, members } of groups) {
    const byKey = all.get(name) ?? new Map<string, Entry>();
    all.set(name, byKey);
    for (const member of members) {
      if (byKey.has(keyOf(member))) throw new BalancingRefusal("duplicateMember");
      byKey.set(keyOf(member), member);
    }
  }
  return all;
}

function register(
  groups: readonly GroupOf<MemberData>[],
  byBalancer: boolean,
  state: BalancerState,
): BalancerEvent[] {
  const events: BalancerEvent[] = state.flags
    ? []
    : [{ type: "BalancerStateSet", data: DEFAULT_FLAGS }];
  const more = { groups: 0, members: 0 };
  for (const [group, members] of merged(groups)) {
    const present = state.groups.get(group);
    if (present?.managed) throw new BalancingRefusal("invalidGroup");
    if ([...members.keys()].some((key) => present?.members.has(key)))
      throw new BalancingRefusal("alreadyRegistered");
    more.groups += present ? 0 : 1;
    more.members += members.size;
    if (!present) events.push({ type: "GroupCreated", data: { group } });
    if (members.size > 0)
      events.push({
        type: "MembersRegistered",
        data: { group, members: [...members.values()], byBalancer },
      });
  }
  mustHaveRoom(state, more);
  return events;
}

/** Balancers start by deregistering everything, which must not take an operator's groups. */
export function removeOwnGroups({ groups }: BalancerState, reason?: number): BalancerEvent[] {
  return [...groups].flatMap(([group, { managed }]) =>
    managed ? [] : { type: "GroupRemoved", data: { group, reason } },
  );
}

function deregister(
  groups: readonly GroupOf<MemberData>[],
  reason: number,
  state: BalancerState,
): BalancerEvent[] {
  if (groups.some(({ name }) => name === "")) {
    if (groups.length > 1) throw new BalancingRefusal("duplicateGroup");
    return removeOwnGroups(state, reason);
  }
  const whole = new Set(
    groups.filter(({ members }) => members.length === 0).map(({ name }) => name),
  );
  if (groups.filter(({ name }) => whole.has(name)).length > whole.size)
    throw new BalancingRefusal("duplicateGroup");
  return [...merged(groups)].map(([group, leaving]): BalancerEvent => {
    const { managed, members } = groupIn(state, group);
    if (managed) throw new BalancingRefusal("notAuthorised");
    if (whole.has(group)) return { type: "GroupRemoved", data: { group, reason } };
    if ([...leaving.keys()].some((key) => !members.has(key)))
      throw new BalancingRefusal("notRegistered");
    return { type: "MembersDeregistered", data: { group, members: [...leaving.keys()], reason } };
  });
}

function setStates(
  groups: readonly GroupOf<MemberState>[],
  balancer: BalancerState,
): BalancerEvent[] {
  if (new Set(groups.map(({ name }) => name)).size < groups.length)
    throw new BalancingRefusal("duplicateGroup");
  return [...merged(groups)].flatMap(([group, wanted]): BalancerEvent[] => {
    const { members } = groupIn(balancer, group);
    const states = [...wanted].flatMap(([member, { state, quiesced }]) => {
      const present = members.get(member);
      if (!present) throw new BalancingRefusal("notRegistered");
      return present.state === state && present.quiesced === quiesced
        ? []
        : { member, state, quiesced };
    });
    return states.length > 0 ? [{ type: "MemberStatesSet", data: { group, states } }] : [];
  });
}
