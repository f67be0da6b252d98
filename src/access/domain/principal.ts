import type { Role } from "../../core/caller";
import type { Decider } from "../../core/decider";
import { Refusal } from "../../core/refusal";
import type { Labels } from "../../wire/names";
import {
  type Permissions,
  type PrincipalEvent,
  principalStreams,
  type TokenRecord,
} from "./events";

export const MAX_TOKENS = 100;

export interface UserChanges {
  readonly role?: Role;
  /** `null` lifts the limit. */
  readonly runOn?: string | null;
  readonly publicKeys?: readonly string[];
  readonly subjects?: readonly string[];
}

export type PrincipalCommand = { readonly name: string } & (
  | { type: "RegisterUser"; permissions: Permissions; publicKeys: readonly string[] }
  | { type: "ChangeUser"; changes: UserChanges; by: string }
  /** By an administrator, for a node that already has a key. */
  | { type: "RegisterNode"; publicKeys: readonly string[]; replace: boolean }
  | {
      type: "EnrolNode";
      publicKey: string;
      token: { id: string; issuedAt: string; labels: Labels };
    }
  | { type: "IssueToken"; token: TokenRecord }
  | { type: "RevokeToken"; id: string }
  | { type: "IssueAccessKey"; accessKey: string }
  | { type: "Revoke"; kind: "user" | "node"; by: string }
);

export interface PrincipalState {
  kind?: "user" | "node";
  permissions?: Permissions;
  publicKeys: readonly string[];
  /** Each token's expiry. */
  tokens: Map<string, number>;
  revokedAt?: string;
  revokedKeys?: readonly string[];
}

type Command<Type> = Extract<PrincipalCommand, { type: Type }>;

export const principal: Decider<PrincipalState, PrincipalCommand, PrincipalEvent> = {
  category: principalStreams,
  initialState: () => ({ publicKeys: [], tokens: new Map() }),

  decide(command, state, now) {
    switch (command.type) {
      case "RegisterUser": {
        if (state.kind) throw taken(command.name, state);
        const { permissions, publicKeys } = command;
        mustNotBeRevoked(command, state);
        return [{ type: "UserRegistered", data: { ...checked(permissions), publicKeys } }];
      }
      case "ChangeUser":
        return changeUser(command, state);
      case "RegisterNode":
        return registerNode(command, state);
      case "EnrolNode":
        return enrolNode(command, state);
      case "IssueToken":
        mustBe("user", command.name, state);
        if ([...state.tokens.values()].filter((expiry) => expiry > now).length >= MAX_TOKENS) {
          throw new Refusal("conflict", `A user may hold ${MAX_TOKENS} tokens. Revoke one first.`);
        }
        return [{ type: "TokenIssued", data: command.token }];
      case "RevokeToken":
        if (!state.tokens.has(command.id)) {
          throw new Refusal("not_found", `User ${command.name} has no token ${command.id}.`);
        }
        return [{ type: "TokenRevoked", data: { id: command.id } }];
      case "IssueAccessKey":
        mustBe("user", command.name, state);
        return [{ type: "AccessKeyIssued", data: { accessKey: command.accessKey } }];
      case "Revoke": {
        const { kind, name, by } = command;
        mustBe(kind, name, state);
        if (by === name) throw new Refusal("conflict", "You cannot revoke yourself.");
        return [{ type: "PrincipalRevoked", data: { kind, at: new Date(now).toISOString() } }];
      }
    }
  },

  evolve(state, { type, data }) {
    switch (type) {
      case "UserRegistered": {
        const { publicKeys, ...permissions } = data;
        return { ...state, kind: "user", permissions, publicKeys };
      }
      case "NodeRegistered":
        return { ...state, kind: "node", publicKeys: data.publicKeys };
      case "PermissionsChanged":
        return { ...state, permissions: data };
      case "KeysChanged":
        return { ...state, publicKeys: data.publicKeys };
      case "TokenIssued":
        state.tokens.set(data.id, data.expiresAt ? Date.parse(data.expiresAt) : Infinity);
        return state;
      case "TokenRevoked":
        state.tokens.delete(data.id);
        return state;
      case "SubjectsChanged":
      case "AccessKeyIssued":
        return state;
      case "PrincipalRevoked":
        return {
          publicKeys: [],
          tokens: new Map(),
          revokedAt: data.at,
          revokedKeys: [...(state.revokedKeys ?? []), ...state.publicKeys],
        };
    }
  },
};

function changeUser(
  { name, changes, by }: Command<"ChangeUser">,
  state: PrincipalState,
): PrincipalEvent[] {
  mustBe("user", name, state);
  const before = state.permissions;
  const role = changes.role ?? before?.role ?? "reader";
  const runOn = changes.runOn === undefined ? before?.runOn : (changes.runOn ?? undefined);
  if (by === name && role !== before?.role) {
    throw new Refusal("conflict", "You cannot change your own role.");
  }
  const events = keyChanges(changes.publicKeys ?? state.publicKeys, state);
  if (changes.subjects)
    events.push({ type: "SubjectsChanged", data: { subjects: changes.subjects } });
  if (role !== before?.role || runOn !== before.runOn) {
    events.push({ type: "PermissionsChanged", data: checked({ role, runOn }) });
  }
  return events;
}

function registerNode(
  { name, publicKeys, replace }: Command<"RegisterNode">,
  state: PrincipalState,
): PrincipalEvent[] {
  if (!state.kind) {
    mustNotBeRevoked({ name, publicKeys }, state);
    return [{ type: "NodeRegistered", data: { publicKeys, labels: {} } }];
  }
  const events = keyChanges(publicKeys, state);
  if (state.kind !== "node" || (events.length > 0 && !replace)) throw taken(name, state);
  return events;
}

function enrolNode(
  { name, publicKey, token }: Command<"EnrolNode">,
  state: PrincipalState,
): PrincipalEvent[] {
  // An agent that never heard the answer asks again.
  if (state.kind === "node" && state.publicKeys.includes(publicKey)) return [];
  if (state.kind) throw taken(name, state);
  // A revoked machine may still hold the token that it joined with.
  if (state.revokedAt !== undefined && token.issuedAt <= state.revokedAt) {
    throw new Refusal("forbidden", `Node ${name} was revoked. It needs a newer enrolment token.`);
  }
  const data = { publicKeys: [publicKey], labels: token.labels, enrolmentToken: token.id };
  return [{ type: "NodeRegistered", data }];
}

function keyChanges(publicKeys: readonly string[], state: PrincipalState): PrincipalEvent[] {
  const same = [...publicKeys].sort().join() === [...state.publicKeys].sort().join();
  return same ? [] : [{ type: "KeysChanged", data: { kind: state.kind ?? "user", publicKeys } }];
}

function checked(permissions: Permissions): Permissions {
  // An administrator could lift the limit, so it would only mislead.
  if (permissions.role === "admin" && permissions.runOn !== undefined) {
    throw new Refusal("invalid", "An administrator cannot be limited by run_on.");
  }
  return permissions;
}

/** An import that is run again must not undo a revocation. */
function mustNotBeRevoked(
  { name, publicKeys }: { name: string; publicKeys: readonly string[] },
  state: PrincipalState,
): void {
  if (publicKeys.some((key) => state.revokedKeys?.includes(key))) {
    throw new Refusal(
      "conflict",
      `${name} was revoked with this key. It needs another, or a token.`,
    );
  }
}

function mustBe(kind: "user" | "node", name: string, state: PrincipalState): void {
  if (state.kind !== kind) throw new Refusal("not_found", `There is no ${kind} named ${name}.`);
}

function taken(name: string, { kind }: PrincipalState): Refusal {
  const holder = kind === "node" ? "a node with another key" : "a user";
  return new Refusal("conflict", `The name ${name} already belongs to ${holder}.`);
}
