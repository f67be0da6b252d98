import { percent } from "../../wire/words";
import type { FoundGroup, FoundMember } from "../queries/list-groups.query";

function reasonFor({ member, standing: { verdict, node } }: FoundMember): string {
  switch (verdict.basis) {
    case "quiesced":
      return member.drains
        ? `drained by ${member.drains.join(" and ")}`
        : member.quiesced
          ? "quiesced over SASP"
          : `node ${node?.name} is drained`;
    case "node down":
      return `node ${node?.name} is down`;
    case "port closed":
      return "its port takes no connections";
    case "pinned":
      return "pinned";
    case "slow start":
      return "starting slowly, since contact came back";
    case "load": {
      const load =
        node?.load && `, ${percent(node.load.cpu)} busy, ${percent(node.load.memory)} of memory`;
      return `${node?.cpus} CPUs${load ?? ""}${node?.slotsInUse ? `, ${percent(node.slotsInUse)} of slots` : ""}`;
    }
    case "unmeasured":
      return verdict.confident ? "alive, but its load is not known" : "on no node, and not probed";
  }
}

export function memberView(found: FoundMember) {
  const { key, member, standing } = found;
  return {
    member: key,
    node: standing.node?.name,
    label: member.label,
    ...standing.verdict,
    reason: reasonFor(found),
    state: member.state,
    quiesced: member.quiesced,
    drained_by: member.drains?.at(-1),
    pin: member.pin,
    self_registered: !member.byBalancer,
  };
}

export const groupView = ({ lb, name, group, flags, members }: FoundGroup, connected: boolean) => ({
  lb,
  name,
  managed: group.managed !== undefined,
  selector: group.managed?.selector,
  port: group.managed?.port,
  member_count: members.length,
  serving: members.filter(({ standing }) => standing.verdict.weight > 0).length,
  balancer: flags && {
    connected,
    health: flags.health,
    push: flags.push,
    trust: flags.trust,
    no_change: flags.noChange,
  },
});

export type MemberView = ReturnType<typeof memberView>;
export type GroupView = ReturnType<typeof groupView> & {
  members?: MemberView[];
  left_out?: string[];
};
