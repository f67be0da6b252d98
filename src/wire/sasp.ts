import type { Endpoint } from "./addresses";

/** The messages of the Server/Application State Protocol: draft-bivens-sasp-00 and RFC 4678. */

export const SASP_VERSION = 1;
export const MAX_UID_BYTES = 64;

export const CODES = {
  ok: 0x00,
  notUnderstood: 0x10,
  notAuthorised: 0x11,
  alreadyRegistered: 0x40,
  notRegistered: 0x41,
  unknownGroup: 0x42,
  unknownBalancer: 0x43,
  duplicateMember: 0x44,
  invalidGroup: 0x45,
  duplicateGroup: 0x46,
  emptyGroupName: 0x50,
  invalidUid: 0x51,
  untrusted: 0x60,
  balancerAbsent: 0x61,
} as const;

export const MEANINGS: Readonly<Record<keyof typeof CODES, string>> = {
  ok: "success",
  notUnderstood: "the message was not understood",
  notAuthorised: "the sender may not do this, or the balancer does not trust members",
  alreadyRegistered: "the member is already registered",
  notRegistered: "the member is not registered",
  unknownGroup: "there is no such group",
  unknownBalancer: "there is no such balancer",
  duplicateMember: "a member is named twice",
  invalidGroup: "the group is an operator's, or too large",
  duplicateGroup: "a group is named twice",
  emptyGroupName: "the group's name is empty",
  invalidUid: `an LB UID has 1 to ${MAX_UID_BYTES} bytes`,
  untrusted: "the balancer does not trust members",
  balancerAbsent: "the balancer has not connected yet",
};

/** UIDs, names and labels are bytes. Everywhere but on the wire they are written as in a URL. */
export function textOf(bytes: Buffer): string {
  return bytes
    .toString("latin1")
    .replace(
      /^\.|[^\w.:@-]/g,
      (it) => `%${it.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0")}`,
    );
}

export function rawOf(text: string): Buffer {
  const bytes = Buffer.from(text).toString("latin1");
  return Buffer.from(
    bytes.replace(/%([0-9a-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16))),
    "latin1",
  );
}

/** A name as a person typed it, in the one spelling that `textOf` gives. */
export const canonicalName = (typed: string): string => textOf(rawOf(typed));

export interface MemberData extends Endpoint {
  readonly label?: string;
}

export interface MemberState extends MemberData {
  /** Opaque: it is only passed on to the balancer. */
  readonly state: number;
  readonly quiesced: boolean;
}

export interface WeightEntry extends MemberState {
  readonly contact: boolean;
  readonly byBalancer: boolean;
  /** The RFC's addition; a reserved bit in the draft. */
  readonly confident: boolean;
  readonly weight: number;
}

export interface GroupName {
  readonly lb: string;
  readonly name: string;
}

export interface GroupOf<Entry> extends GroupName {
  readonly members: readonly Entry[];
}

export interface BalancerFlags {
  readonly health: number;
  readonly push: boolean;
  readonly trust: boolean;
  readonly noChange: boolean;
}

export type MemberRequest = { readonly byBalancer: boolean } & (
  | { readonly type: "register"; readonly groups: readonly GroupOf<MemberData>[] }
  | {
      readonly type: "deregister";
      readonly reason: number;
      readonly groups: readonly GroupOf<MemberData>[];
    }
  | { readonly type: "setMemberState"; readonly groups: readonly GroupOf<MemberState>[] }
);

export type SaspChange =
  MemberRequest | ({ readonly type: "setLbState"; readonly lb: string } & BalancerFlags);
export type SaspRequest =
  SaspChange | { readonly type: "getWeights"; readonly groups: readonly GroupName[] };

export type SaspMessage =
  | SaspRequest
  | { readonly type: "reply"; readonly to: SaspChange["type"]; readonly code: number }
  | {
      readonly type: "weights";
      readonly code: number;
      readonly interval: number;
      readonly groups: readonly GroupOf<WeightEntry>[];
    }
  | { readonly type: "sendWeights"; readonly groups: readonly GroupOf<WeightEntry>[] };

/** Section 2.2. Where a figure of the draft differs from this table, the table counts. */
export const REQUEST_TYPES = {
  register: 0x1010,
  deregister: 0x1020,
  getWeights: 0x1030,
  setLbState: 0x1050,
  setMemberState: 0x1060,
} as const;

/** A reply's type is its request's and this. */
export const REPLY = 5;

export const TYPES = {
  sendWeights: 0x1040,
  header: 0x2010,
  member: 0x3010,
  group: 0x3011,
  weight: 0x3012,
  state: 0x3013,
  groupOfMembers: 0x4010,
  groupOfWeights: 0x4011,
  groupOfStates: 0x4012,
} as const;

export const HEADER_BYTES = 13;

export function requestNamed(type: number): SaspRequest["type"] | undefined {
  return (Object.keys(REQUEST_TYPES) as SaspRequest["type"][]).find(
    (name) => REQUEST_TYPES[name] === type,
  );
}

export const uidsIn = (request: SaspRequest): string[] =>
  request.type === "setLbState" ? [request.lb] : [...new Set(request.groups.map(({ lb }) => lb))];
