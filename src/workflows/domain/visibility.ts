import { type Account, mayChange } from "../../core/account";
import type { Principal } from "../../core/caller";

export function maySee(principal: Principal, account: Account): boolean {
  return (
    mayChange(principal, account) || (principal.voAdmin === true && principal.vo === account.vo)
  );
}

/** Whether `maySee` can hold for anything that the principal does not own. */
export function seesOthers({ role, voAdmin }: Principal): boolean {
  return role === "admin" || voAdmin === true;
}
