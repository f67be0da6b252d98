import type { Role } from "./caller";

/**
 * Who may use a route, within the organisation that its path names:
 * - a role: users with at least that role;
 * - `own node`: only the node that `:name` names;
 * - `own node or reader`: that node, or any user;
 * - `own user`: the user that `:name` names, or an administrator;
 * - `operator`: administrators of the default organisation;
 * - `member`: any user or node;
 * - `user or guest`: any user, or any holder of a trusted certificate;
 * - `anyone`: no credential is asked for.
 */
export type Need =
  | Role
  | "own node"
  | "own node or reader"
  | "own user"
  | "operator"
  | "member"
  | "user or guest"
  | "anyone";
