import type { Role } from "../../core/caller";
import { Category, type EventsOf } from "../../core/events";
import type { Labels } from "../../wire/names";

export type OrganisationEvent = EventsOf<{ OrganisationCreated: { name: string } }>;

export const organisationStreams = new Category<OrganisationEvent>("organisation");

export interface Permissions {
  readonly role: Role;
  readonly runOn?: string;
}

export interface TokenRecord {
  readonly id: string;
  /** Of the secret, which is never stored. */
  readonly hash: string;
  readonly description?: string;
  readonly expiresAt?: string;
}

export type PrincipalEvent = EventsOf<{
  UserRegistered: Permissions & { publicKeys: readonly string[] };
  NodeRegistered: { publicKeys: readonly string[]; labels: Labels; enrolmentToken?: string };
  PermissionsChanged: Permissions;
  KeysChanged: { kind: "user" | "node"; publicKeys: readonly string[] };
  /** The certificate subjects that stand for this user, in slash form. */
  SubjectsChanged: { subjects: readonly string[] };
  TokenIssued: TokenRecord;
  TokenRevoked: { id: string };
  /** Its secret is derived from the server's master key. */
  AccessKeyIssued: { accessKey: string };
  PrincipalRevoked: { kind: "user" | "node"; at: string };
}>;

/** By `ORG/NAME`. Users and nodes share the names, because a signed request gives only a name. */
export const principalStreams = new Category<PrincipalEvent>("principal", {
  visibleTo: "its principal",
  nodesOf: ({ type, data }, name) =>
    type === "NodeRegistered" || ("kind" in data && data.kind === "node") ? [name] : [],
});

export interface EnrolmentTerms {
  readonly hash: string;
  readonly issuedAt: string;
  readonly expiresAt: string;
  /** How many nodes may join with it. */
  readonly uses: number;
  /** A glob that their names must match. */
  readonly names: string;
  /** Given to each of them, and not theirs to change. */
  readonly labels: Labels;
  /** For their enrolment, if that is a step of something larger. */
  readonly correlationId?: string;
}

export type EnrolmentEvent = EventsOf<{
  EnrolmentTokenIssued: EnrolmentTerms;
  EnrolmentTokenUsed: { node: string };
  EnrolmentTokenRevoked: Record<string, never>;
}>;

/** By `ORG/ID`. */
export const enrolmentStreams = new Category<EnrolmentEvent>("enrolment", {
  nodesOf: ({ type, data }) => (type === "EnrolmentTokenUsed" ? [data.node] : []),
});
