import type { NodeDoc } from "../../../projections/nodes";
import type { Host } from "./events";
import { fieldsOf } from "./search-fields";

/** Nothing, unless the node's own configuration offers slots. */
export function possibleHostOf(node: NodeDoc): Host | undefined {
  const { name, facts, dialect } = node;
  if (dialect !== "muster" || !facts?.slots) return undefined;
  return { name, slots: facts.slots, facts, fields: fieldsOf(node) };
}

/** Nothing, unless it takes work now. */
export function hostOf(node: NodeDoc): Host | undefined {
  return node.status === "up" && !node.drain ? possibleHostOf(node) : undefined;
}
