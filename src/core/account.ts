import type { Principal } from "./caller";

/** Whom a piece of work belongs to and is charged to. */
export interface Account {
  readonly name: string;
  readonly since?: string;
  readonly dn: string;
  readonly vo?: string;
}

type Holder = Pick<Account, "name" | "since">;

export function owns({ name, since }: Holder, account: Holder): boolean {
  return name === account.name && since === account.since;
}

export function mayChange(principal: Holder & Pick<Principal, "role">, account: Holder): boolean {
  return principal.role === "admin" || owns(principal, account);
}

/** A user without a certificate gets the subject that the installation's own authority would give. */
export function accountOf({ org, name, since, subject, vo }: Principal): Account {
  return { name, since, dn: subject ?? `/O=${org}/CN=${name}`, vo };
}

/** Whether the user of that name is still the account's holder, and may still run things. */
export function mayRun<User extends { createdAt: string; role: string }>(
  user: User | undefined,
  { since }: Account,
): user is User {
  return user?.createdAt === since && (user?.role === "runner" || user?.role === "admin");
}

/** Starts the keys of all that an account owns. A later user of the same name gets another. */
export const ownerKey = (org: string, { name, since }: Holder): string =>
  `${org}/${name}/${since ?? ""}/`;
