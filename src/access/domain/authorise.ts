import { type Principal, ROLES } from "../../core/caller";
import type { Need } from "../../core/need";
import { Refusal } from "../../core/refusal";
import { DEFAULT_ORG } from "../../wire/names";

/** The one authorisation check. `target` holds the organisation and name that a path gives. */
export function authorise(
  principal: Principal,
  needs: Need,
  target: { org?: string; name?: string },
  changes = false,
): void {
  if (target.org !== undefined && target.org !== principal.org) {
    throw new Refusal("forbidden", `${principal.name} is not in organisation ${target.org}.`);
  }
  const lacking = shortfall(principal, needs, target.name === principal.name, changes);
  if (lacking) throw new Refusal("forbidden", `Permission denied: ${lacking}.`);
}

function shortfall(
  { org, name, role, readsOnly }: Principal,
  needs: Need,
  own: boolean,
  changes: boolean,
): string | false {
  const isNode = role === "node";
  if (needs === "user or guest") return isNode && "a node may not do this";
  if (role === "guest") return `no user has the certificate subject ${name}`;
  switch (needs) {
    case "anyone":
    case "member":
      return false;
    case "own node":
      return !(isNode && own) && "only the node itself may do this";
    case "own node or reader":
      return isNode && !own && "a node may ask only about itself";
    case "own user":
      // Or it could issue itself a token with all of its user's rights.
      if (readsOnly && changes) return "a limited proxy only reads";
      return role !== "admin" && (isNode || !own) && "only that user or an admin may do this";
    case "operator":
      return (
        (role !== "admin" || org !== DEFAULT_ORG) &&
        `only an admin of organisation ${DEFAULT_ORG} may do this`
      );
    default:
      return (
        (isNode || ROLES.indexOf(role) < ROLES.indexOf(needs)) &&
        `this needs the role ${needs}, and ${name} is a ${role}`
      );
  }
}
