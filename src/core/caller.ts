import { type Cause, scoped } from "./events";

/** Each role may do all that the ones before it may. */
export const ROLES = ["reader", "runner", "admin"] as const;
export type Role = (typeof ROLES)[number];

export interface GridIdentity {
  /** A certificate's subject, in slash form. */
  readonly subject: string;
  /** The virtual organisation, if one of its signers has vouched for the caller. */
  readonly vo?: string;
  readonly voAdmin?: boolean;
  /** A limited proxy. */
  readonly readsOnly?: boolean;
}

/** Whoever a credential resolves to, whatever kind of credential it is. */
export interface Principal extends Partial<GridIdentity> {
  readonly org: string;
  readonly name: string;
  /** A guest has a trusted certificate but no account, and its subject for a name. */
  readonly role: Role | "node" | "guest";
  /** When it was registered. A later holder of the same name is someone else. */
  readonly since?: string;
  /** A selector for the only nodes on which this user may run anything. */
  readonly runOn?: string;
  /** The key that signed the request, if that is the credential. */
  readonly publicKey?: string;
  /** The user's key for Backend.AI's signatures, whatever the credential is. */
  readonly accessKey?: string;
  /** The bearer token in use, if that is the credential. */
  readonly token?: { readonly id: string; readonly expiresAt?: string };
}

/** A principal in the course of one request. */
export interface Caller extends Principal, Cause {
  /** When the credential was checked, by `performance.now()`. */
  readonly checkedAt?: number;
}

export function actorOf({ org, name, role }: Pick<Principal, "org" | "name" | "role">): string {
  return `${role === "node" || role === "guest" ? role : "user"}:${scoped(org, name)}`;
}
