import type { NodeDoc } from "../../../projections/nodes";
import type { Host } from "./events";
import { fieldsOf } from "./search-fields";

/** Nothing, unless the node is up and its own configuration offers slots. */
export function hostOf(node: NodeDoc): Host | undefined {
  const { name, facts, status, dialect } = node;
  if (status !== "up" || dialect !== "muster" || !facts?.slots) return undefined;
  return { name, slots: facts.slots, facts, fields: fieldsOf(node) };
}
