import type { Vitals } from "../../fleet/domain/events";
import { hostOf, keyOf, parseAddress, TCP } from "../../wire/addresses";
import { compileSelector, parseSelector } from "../../wire/selector";
import { compareText } from "../../wire/text";
import type { NewMember } from "./events";

/** A node's `address` label, or else the addresses that it reports. */
const addressesOf = ({ fields }: Vitals): string[] =>
  fields("address").flatMap((text) => parseAddress(text) ?? []);

/** The node at each address. One that several have, such as a container bridge's, is nobody's. */
export function nodesByAddress(nodes: readonly Vitals[]): Map<string, Vitals | undefined> {
  const found = new Map<string, Vitals | undefined>();
  for (const node of nodes) {
    for (const host of new Set(addressesOf(node).map(hostOf)))
      found.set(host, found.has(host) ? undefined : node);
  }
  return found;
}

/** One member for each node that the selector picks, and the nodes that have no address of their own. */
export function selectMembers(
  nodes: readonly Vitals[],
  selector: string,
  port = 0,
): { members: NewMember[]; leftOut: string[] } {
  const matches = compileSelector(parseSelector(selector));
  const owners = nodesByAddress(nodes);
  const members = new Map<string, NewMember>();
  const leftOut: string[] = [];
  for (const node of nodes
    .filter(({ fields }) => matches(fields))
    .sort((a, b) => compareText(a.name, b.name))) {
    const own = addressesOf(node).filter((it) => owners.get(hostOf(it)) === node);
    const address = own.find((it) => !it.includes(":")) ?? own[0];
    const member = address && { protocol: port === 0 ? 0 : TCP, port, address, node: node.name };
    if (member) members.set(keyOf(member), member);
    else leftOut.push(node.name);
  }
  return { members: [...members.values()], leftOut };
}
