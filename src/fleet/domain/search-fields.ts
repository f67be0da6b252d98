import type { NodeDoc } from "../../../projections/nodes";
import type { Labels } from "../../wire/names";
import type { Fields } from "../../wire/selector";

/** Chef's search knows these by both names. */
const ALIASES = new Map([
  ["roles", "role"],
  ["tags", "tag"],
  ["recipes", "recipe"],
  ["fqdn", "hostname"],
  ["address", "addresses"],
  ["ipaddress", "addresses"],
]);

/** An administrator's label wins over the node's own. */
export function labelsOf(node: NodeDoc): Labels {
  return { ...node.reportedLabels, ...node.assignedLabels };
}

/** What a selector sees of a node: its name and status, then its labels, then its facts. */
export function fieldsOf(node: NodeDoc): Fields {
  return (field) => {
    if (field === "name" || field === "status") return [node[field]];
    const alias = ALIASES.get(field);
    for (const source of [node.assignedLabels, node.reportedLabels, node.facts]) {
      const value = own(source, field) ?? (alias && own(source, alias));
      if (value !== undefined) return [value].flat().map(String);
    }
    if (field === "drained") return [String(node.drain !== undefined)];
    return field === "chef_environment" ? ["_default"] : [];
  };
}

function own(source: object | undefined, key: string): unknown {
  return source && Object.hasOwn(source, key) ? Reflect.get(source, key) : undefined;
}
