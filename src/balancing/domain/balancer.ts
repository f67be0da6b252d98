import type { Decider } from "../../core/decider";
import { Refusal } from "../../core/refusal";
import { keyOf } from "../../wire/addresses";
import type { SaspChange } from "../../wire/sasp";
import {
  type BalancerState,
  BalancingRefusal,
  evolveBalancer,
  type Group,
  groupIn,
  type Member,
  mustHaveRoom,
} from "./balancer-state";
import {
  type BalancerEvent,
  balancerStreams,
  type Management,
  type NewMember,
  type Steer,
} from "./events";
import { decideSasp, removeOwnGroups } from "./sasp-rules";

export type BalancerCommand =
  | { type: "Sasp"; request: SaspChange }
  | { type: "Forget" }
  | { type: "CreateGroup"; group: string; managed: Management; members: readonly NewMember[] }
  | { type: "RemoveGroup"; group: string }
  /** Members that stay keep their drains and pins. With `selector`, only if the group still has that one. */
  | { type: "SetMembers"; group: string; members: readonly NewMember[]; selector?: string }
  | (Steer & { group: string; members: readonly string[] });

export const balancer: Decider<BalancerState, BalancerCommand, BalancerEvent> = {
  category: balancerStreams,
  initialState: () => ({ groups: new Map(), holds: new Map() }),
  evolve: evolveBalancer,

  decide(command, state) {
    switch (command.type) {
      case "Sasp":
        return decideSasp(command.request, state);
      case "Forget":
        return state.flags
          ? [...removeOwnGroups(state), { type: "BalancerForgotten", data: {} }]
          : [];
      case "CreateGroup": {
        const { group, managed, members } = command;
        if (state.groups.has(group))
          throw new BalancingRefusal("alreadyRegistered", `group ${group} exists`);
        mustHaveRoom(state, { groups: 1, members: 0 });
        return [
          { type: "GroupCreated", data: { group, managed } },
          ...setMembers(group, members, state),
        ];
      }
      case "RemoveGroup":
        groupIn(state, command.group);
        return [{ type: "GroupRemoved", data: { group: command.group } }];
      case "SetMembers": {
        const { managed } = groupIn(state, command.group);
        if (!managed || managed.selector !== command.selector)
          throw new BalancingRefusal(
            "invalidGroup",
            `its ${managed ? "selector" : "balancer"} decides the members of ${command.group}`,
          );
        return setMembers(command.group, command.members, state);
      }
      default:
        return steer(command, state);
    }
  },
};

function setMembers(
  group: string,
  wanted: readonly NewMember[],
  state: BalancerState,
): BalancerEvent[] {
  const present = state.groups.get(group)?.members ?? new Map<string, Member>();
  const byKey = new Map(wanted.map((member) => [keyOf(member), member]));
  if (byKey.size < wanted.length) throw new BalancingRefusal("duplicateMember");
  const stays = (key: string): boolean =>
    present.has(key) && byKey.has(key) && present.get(key)?.node === byKey.get(key)?.node;
  const leaving = [...present.keys()].filter((key) => !stays(key));
  const members = wanted.filter((member) => !stays(keyOf(member)));
  mustHaveRoom(state, { groups: 0, members: members.length - leaving.length });
  const events: BalancerEvent[] = [];
  if (leaving.length > 0)
    events.push({ type: "MembersDeregistered", data: { group, members: leaving } });
  if (members.length > 0)
    events.push({ type: "MembersRegistered", data: { group, members, byBalancer: true } });
  return events;
}

function steer(
  command: Steer & { group: string; members: readonly string[] },
  state: BalancerState,
): BalancerEvent[] {
  const { group } = command;
  const members = [...new Set(command.members)].filter((key) => {
    const member = groupIn(state, group).members.get(key);
    if (!member) throw new BalancingRefusal("notRegistered", `group ${group} has no member ${key}`);
    if (command.type === "Pin") return member.pin !== command.weight;
    if (command.by === undefined) return member.drains !== undefined || member.quiesced;
    return (member.drains?.includes(command.by) ?? false) === (command.type === "Resume");
  });
  if (members.length === 0) return [];
  if (command.type === "Pin")
    return [{ type: "WeightsPinned", data: { group, members, weight: command.weight } }];
  if (command.type === "Resume")
    return [{ type: "MembersResumed", data: { group, members, by: command.by } }];
  if (command.keep) mustKeep(command.keep, groupIn(state, group), new Set(members));
  return [{ type: "MembersDrained", data: { group, members, by: command.by } }];
}

/** Decided here, where drains come one after another, so that two rollouts cannot both take the last. */
function mustKeep(
  { least, healthy }: { least: number; healthy: readonly string[] },
  { members }: Group,
  going: Set<string>,
): void {
  const serving = healthy.filter(
    (key) => members.get(key)?.quiesced === false && !members.get(key)?.drains,
  );
  const left = serving.filter((key) => !going.has(key)).length;
  if (left < least && left < serving.length)
    throw new Refusal("conflict", `Fewer than ${least} members would serve.`);
}
