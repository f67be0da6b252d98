import { principalStreams, type TokenRecord } from "../src/access/domain/events";
import type { Role } from "../src/core/caller";
import { scoped, unscoped } from "../src/core/events";
import { patch, type Projection, put, remove } from "../src/core/projection";

export interface PrincipalDoc {
  readonly org: string;
  readonly name: string;
  readonly role: Role | "node";
  readonly runOn?: string;
  readonly publicKeys: readonly string[];
  readonly tokens: readonly (TokenRecord & { readonly createdAt: string })[];
  readonly subjects?: readonly string[];
  readonly accessKey?: string;
  readonly createdAt: string;
}

/** Users and nodes that may authenticate, by `ORG/NAME`. */
export const principals: Projection<PrincipalDoc> = {
  name: "principals",
  version: 1,
  indexes: { users: ({ org, name, role }) => (role === "node" ? undefined : scoped(org, name)) },
  project(event) {
    if (!principalStreams.has(event)) return [];
    const id = principalStreams.idOf(event);
    const { type, data } = event;
    const now = event.metadata.time;
    const fresh = { ...unscoped(id), tokens: [], createdAt: now };
    switch (type) {
      case "UserRegistered":
        return [put<PrincipalDoc>(id, { ...fresh, ...data })];
      case "NodeRegistered":
        return [put<PrincipalDoc>(id, { ...fresh, role: "node", publicKeys: data.publicKeys })];
      case "PermissionsChanged":
        return [patch<PrincipalDoc>(id, { role: data.role, runOn: data.runOn })];
      case "KeysChanged":
        return [patch<PrincipalDoc>(id, { publicKeys: data.publicKeys })];
      case "SubjectsChanged":
      case "AccessKeyIssued":
        return [patch<PrincipalDoc>(id, data)];
      case "TokenIssued":
        return [
          patch<PrincipalDoc>(id, ({ tokens }) => ({
            tokens: [
              ...tokens.filter(({ expiresAt }) => expiresAt === undefined || expiresAt > now),
              { ...data, createdAt: now },
            ],
          })),
        ];
      case "TokenRevoked":
        return [
          patch<PrincipalDoc>(id, ({ tokens }) => ({
            tokens: tokens.filter((token) => token.id !== data.id),
          })),
        ];
      case "PrincipalRevoked":
        return [remove(id)];
    }
  },
};
