import { addressOf } from "./addresses";
import {
  type GroupName,
  type GroupOf,
  HEADER_BYTES,
  type MemberData,
  type MemberState,
  REPLY,
  requestNamed,
  SASP_VERSION,
  type SaspMessage,
  type SaspRequest,
  textOf,
  TYPES,
  type WeightEntry,
} from "./sasp";

export class MalformedSasp extends Error {}

export interface Frame {
  readonly version: number;
  readonly id: number;
  /** Of the message component, with which the body starts. */
  readonly type: number;
  readonly body: Buffer;
}

/** Cuts a stream into messages, however it was split. It copies each byte a bounded number of times. */
export class Framer {
  private parts: Buffer[] = [];
  private size = 0;
  private needed = HEADER_BYTES;

  constructor(private readonly mostBytes: number) {}

  /** Whether a message has begun and not ended. */
  get partial(): boolean {
    return this.size > 0;
  }

  /** Once it has thrown, the stream is beyond repair. */
  *push(bytes: Buffer): Generator<Frame> {
    this.parts.push(bytes);
    if ((this.size += bytes.length) < this.needed) return;
    let rest = Buffer.concat(this.parts);
    for (this.needed = HEADER_BYTES; rest.length >= HEADER_BYTES; this.needed = HEADER_BYTES) {
      const [header, length] = [rest.readUInt16BE(2), rest.readInt32BE(5)];
      if (rest.readUInt16BE(0) !== TYPES.header || header < HEADER_BYTES)
        throw new MalformedSasp("a message does not start with a SASP header");
      if (length < header + 2 || length > this.mostBytes)
        throw new MalformedSasp(
          `a message's length, ${length}, is not from ${header + 2} to ${this.mostBytes}`,
        );
      if (rest.length < (this.needed = length)) break;
      const body = rest.subarray(header, length);
      yield {
        version: rest.readUInt8(4),
        id: rest.readUInt32BE(9),
        type: body.readUInt16BE(0),
        body,
      };
      rest = rest.subarray(length);
    }
    this.parts = [rest];
    this.size = rest.length;
  }
}

class Reader {
  private at = 0;

  constructor(private readonly source: Buffer) {}

  bytes(count: number): Buffer {
    if (count < 0 || this.at + count > this.source.length)
      throw new MalformedSasp("a component is cut short");
    return this.source.subarray(this.at, (this.at += count));
  }

  byte = (): number => this.bytes(1).readUInt8();
  short = (): number => this.bytes(2).readUInt16BE();
  text = (): string => textOf(this.bytes(this.byte()));

  flags(): (bit: number) => boolean {
    const byte = this.byte();
    return (bit) => (byte & (1 << bit)) !== 0;
  }

  /** Passes over these bytes, if they come next. */
  skip(hex: string): boolean {
    const there = this.source.toString("hex", this.at, this.at + hex.length / 2) === hex;
    if (there) this.at += hex.length / 2;
    return there;
  }

  tlv<T>(types: readonly number[], read: (fields: Reader) => T): T {
    const type = this.short();
    if (!types.includes(type))
      throw new MalformedSasp(`component 0x${type.toString(16)} is out of place`);
    return new Reader(this.bytes(this.short() - 4)).all(read);
  }

  all<T>(read: (from: Reader) => T): T {
    const value = read(this);
    if (this.at < this.source.length) throw new MalformedSasp("there are bytes left over");
    return value;
  }

  times<T>(count: number, read: (from: Reader) => T): T[] {
    const items: T[] = [];
    while (items.length < count) items.push(read(this));
    return items;
  }
}

const name = (from: Reader): GroupName =>
  from.tlv([TYPES.group], (it) => ({ lb: it.text(), name: it.text() }));

const member = (from: Reader): MemberData =>
  from.tlv([TYPES.member], (it) => ({
    protocol: it.byte(),
    port: it.short(),
    address: addressOf(it.bytes(16)),
    label: it.text() || undefined,
  }));

const state = (from: Reader): MemberState => ({
  ...member(from),
  ...from.tlv([TYPES.state], (it) => ({ state: it.byte(), quiesced: it.flags()(0) })),
});

const weight = (from: Reader): WeightEntry => ({
  ...member(from),
  ...from.tlv([TYPES.weight], (it) => {
    const [state, flag] = [it.byte(), it.flags()];
    return {
      state,
      contact: flag(0),
      quiesced: flag(1),
      byBalancer: flag(2),
      confident: flag(3),
      weight: it.short(),
    };
  }),
});

const groupOf =
  <Entry>(entry: (from: Reader) => Entry, ...types: number[]) =>
  (from: Reader): GroupOf<Entry> => {
    const count = from.tlv(types, (it) => it.short());
    return { ...name(from), members: from.times(count, entry) };
  };

const members = groupOf(member, TYPES.groupOfMembers);
const weights = groupOf(weight, TYPES.groupOfWeights);
/** The draft's figure 4.3 shows the second type. */
const states = groupOf(state, TYPES.groupOfStates, TYPES.groupOfWeights);

/** Section 4.1 names a whole group by a count "and length" of 0, and does not say which length. */
function departing(from: Reader): GroupOf<MemberData> {
  const group = from.skip("401000000000") ? { ...name(from), members: [] } : members(from);
  if (group.members.length === 0) from.skip("30100000");
  return group;
}

function withGroups<Head, Group>(
  from: Reader,
  type: number,
  head: (fields: Reader) => Head,
  group: (from: Reader) => Group,
): Head & { groups: Group[] } {
  const [fields, count] = from.tlv([type], (it) => [head(it), it.short()] as const);
  return { ...fields, groups: from.times(count, group) };
}

function read<T>({ version, body }: Frame, message: (from: Reader) => T): T {
  if (version !== SASP_VERSION) throw new MalformedSasp(`version ${version} is not supported`);
  return new Reader(body).all(message);
}

export function decodeRequest(frame: Frame): SaspRequest {
  const type = requestNamed(frame.type);
  const sender = (it: Reader) => ({ byBalancer: it.flags()(0) });
  return read(frame, (from): SaspRequest => {
    switch (type) {
      case "register":
        return { type, ...withGroups(from, frame.type, sender, members) };
      case "deregister":
        return {
          type,
          ...withGroups(
            from,
            frame.type,
            (it) => ({ ...sender(it), reason: it.byte() }),
            departing,
          ),
        };
      case "setMemberState":
        return { type, ...withGroups(from, frame.type, sender, states) };
      case "getWeights":
        return { type, ...withGroups(from, frame.type, () => ({}), name) };
      case "setLbState":
        return from.tlv([frame.type], (it) => {
          const [lb, health, flag] = [it.text(), it.byte(), it.flags()];
          return { type, lb, health, push: flag(0), trust: flag(1), noChange: flag(2) };
        });
      case undefined:
        throw new MalformedSasp(`0x${frame.type.toString(16)} is not a request`);
    }
  });
}

/** What a workload manager sends. */
export function decodeAnswer(frame: Frame): Exclude<SaspMessage, SaspRequest> {
  const to = requestNamed(frame.type - REPLY);
  return read(frame, (from): Exclude<SaspMessage, SaspRequest> => {
    if (frame.type === TYPES.sendWeights)
      return { type: "sendWeights", ...withGroups(from, frame.type, () => ({}), weights) };
    if (to === undefined) throw new MalformedSasp(`0x${frame.type.toString(16)} is not a reply`);
    if (to !== "getWeights")
      return { type: "reply", to, code: from.tlv([frame.type], (it) => it.byte()) };
    return {
      type: "weights",
      ...withGroups(from, frame.type, (it) => ({ code: it.byte(), interval: it.short() }), weights),
    };
  });
}
