import type { Principal } from "../../core/caller";
import type { Account } from "./events";

export function owns({ name, since }: Principal, account: Account): boolean {
  return name === account.name && since === account.since;
}

export function mayChange(principal: Principal, account: Account): boolean {
  return principal.role === "admin" || owns(principal, account);
}

export function maySee(principal: Principal, account: Account): boolean {
  return (
    mayChange(principal, account) || (principal.voAdmin === true && principal.vo === account.vo)
  );
}

/** Whether `maySee` can hold for anything that the principal does not own. */
export function seesOthers({ role, voAdmin }: Principal): boolean {
  return role === "admin" || voAdmin === true;
}

/** A user without a certificate gets the subject that the installation's own authority would give. */
export function accountOf({ org, name, since, subject, vo }: Principal): Account {
  return { name, since, dn: subject ?? `/O=${org}/CN=${name}`, vo };
}
