import type { Settings } from "../config/server-settings";
import type { Principal } from "../core/caller";
import { compileWildcards } from "../wire/glob";

/** Whoever `grid.accounting_readers` names reads the accounting as an administrator would. */
export function asAccountingReader(principal: Principal, { grid }: Settings): Principal {
  const { subject, org, token, publicKey } = principal;
  // Only a certificate proves a subject. A token's user merely has one on record.
  const proven = subject !== undefined && !token && !publicKey && org === grid.org;
  const listed =
    proven && grid.accounting_readers.some((pattern) => compileWildcards(pattern)(subject));
  return listed ? { ...principal, role: "admin" } : principal;
}
