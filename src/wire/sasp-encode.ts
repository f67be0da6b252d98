import { bytesOf } from "./addresses";
import {
  type GroupName,
  type GroupOf,
  HEADER_BYTES,
  type MemberData,
  type MemberState,
  rawOf,
  REPLY,
  REQUEST_TYPES,
  SASP_VERSION,
  type SaspMessage,
  TYPES,
  type WeightEntry,
} from "./sasp";

type Bytes = readonly number[];

const short = (value: number): Bytes => [value >> 8, value & 0xff];
const bits = (...flags: boolean[]): number =>
  flags.reduce((byte, flag, bit) => byte | (Number(flag) << bit), 0);

function counted(text: string): Bytes {
  const bytes = rawOf(text);
  if (bytes.length > 255) throw new Error("A name or a label has at most 255 bytes.");
  return [bytes.length, ...bytes];
}

/** Its length covers its own fields, and never the components that follow it. */
const tlv = (type: number, ...fields: Bytes): Buffer =>
  Buffer.from([...short(type), ...short(4 + fields.length), ...fields]);

const name = (group: GroupName): Buffer =>
  tlv(TYPES.group, ...counted(group.lb), ...counted(group.name));

const member = ({ protocol, port, address, label = "" }: MemberData): Buffer[] => [
  tlv(TYPES.member, protocol, ...short(port), ...bytesOf(address), ...counted(label)),
];

const state = (it: MemberState): Buffer[] => [
  ...member(it),
  tlv(TYPES.state, it.state, bits(it.quiesced)),
];

const weight = (it: WeightEntry): Buffer[] => [
  ...member(it),
  tlv(
    TYPES.weight,
    it.state,
    bits(it.contact, it.quiesced, it.byBalancer, it.confident),
    ...short(it.weight),
  ),
];

/** Lists are never changed, and a large one is asked for again and again. */
const encodedLists = new WeakMap<object, { entry: unknown; bytes: Buffer }>();

function bytesOfList<Entry>(list: readonly Entry[], entry: (it: Entry) => Buffer[]): Buffer {
  const kept = encodedLists.get(list);
  const bytes = kept?.entry === entry ? kept.bytes : Buffer.concat(list.flatMap(entry));
  if (bytes !== kept?.bytes) encodedLists.set(list, { entry, bytes });
  return bytes;
}

function withGroups<Entry>(
  [type, ...fields]: readonly [number, ...Bytes],
  groupType: number,
  groups: readonly GroupOf<Entry>[],
  entry: (it: Entry) => Buffer[],
): Buffer[] {
  return [
    tlv(type, ...fields, ...short(groups.length)),
    ...groups.flatMap((group) => [
      tlv(groupType, ...short(group.members.length)),
      name(group),
      bytesOfList(group.members, entry),
    ]),
  ];
}

function componentsOf(it: SaspMessage): Buffer[] {
  switch (it.type) {
    case "register":
      return withGroups(
        [REQUEST_TYPES.register, bits(it.byBalancer)],
        TYPES.groupOfMembers,
        it.groups,
        member,
      );
    case "deregister":
      return withGroups(
        [REQUEST_TYPES.deregister, bits(it.byBalancer), it.reason],
        TYPES.groupOfMembers,
        it.groups,
        member,
      );
    case "setMemberState":
      return withGroups(
        [REQUEST_TYPES.setMemberState, bits(it.byBalancer)],
        TYPES.groupOfStates,
        it.groups,
        state,
      );
    case "getWeights":
      return [tlv(REQUEST_TYPES.getWeights, ...short(it.groups.length)), ...it.groups.map(name)];
    case "setLbState":
      return [
        tlv(
          REQUEST_TYPES.setLbState,
          ...counted(it.lb),
          it.health,
          bits(it.push, it.trust, it.noChange),
        ),
      ];
    case "reply":
      return [tlv(REQUEST_TYPES[it.to] + REPLY, it.code)];
    case "weights":
      return withGroups(
        [REQUEST_TYPES.getWeights + REPLY, it.code, ...short(it.interval)],
        TYPES.groupOfWeights,
        it.groups,
        weight,
      );
    case "sendWeights":
      return withGroups([TYPES.sendWeights], TYPES.groupOfWeights, it.groups, weight);
  }
}

/** In parts, since joining a large list to the rest costs as much as sending it. */
export function saspParts(id: number, message: SaspMessage): Buffer[] {
  const header = tlv(TYPES.header, SASP_VERSION, ...Buffer.alloc(HEADER_BYTES - 5));
  const parts = [header, ...componentsOf(message)];
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  header.writeInt32BE(length, 5);
  header.writeUInt32BE(id, 9);
  return parts;
}

export function encodeSasp(id: number, message: SaspMessage): Buffer {
  return Buffer.concat(saspParts(id, message));
}
