import { keyOf, TCP } from "../../wire/addresses";
import type { NewMember, Verdict } from "./events";

export const DEPARTED = "ready down #left the group";

/** HAProxy keeps whatever a reply leaves out, so each states the whole condition. */
export function agentReply({ weight, contact, basis }: Verdict, largest: number): string {
  if (basis === "quiesced") return contact ? "drain up" : "drain down #no contact";
  if (!contact) return "ready down #no contact";
  return `ready up ${weight === 0 ? 0 : Math.max(1, Math.round((100 * weight) / largest))}%`;
}

/**
 * The `server` lines of a backend, for the members that HAProxy can reach.
 *
 * @param words What names the group to the agent check, before and after the member.
 */
export function serverLines(
  members: readonly NewMember[],
  agent: { host: string; port: number },
  words: (member: string) => string,
): string[] {
  const uses = new Map<string | undefined, number>();
  for (const { node } of members) uses.set(node, (uses.get(node) ?? 0) + 1);
  return members
    .filter(
      ({ protocol, port }) => (protocol === TCP && port !== 0) || (protocol === 0 && port === 0),
    )
    .map((member) => {
      const key = keyOf(member);
      const name = (
        member.node !== undefined && uses.get(member.node) === 1 ? member.node : key
      ).replace(/[^\w.:-]/g, "_");
      // A system member is reached on the port that the client asked for, and has none to check.
      const target =
        member.port === 0
          ? `${key.includes(":") ? `[${key}]` : key} weight 100`
          : `${key} weight 100 check`;
      return `server ${name} ${target} agent-check agent-addr ${agent.host} agent-port ${agent.port} agent-inter 2s agent-send "${words(key)}\\n"`;
    });
}
