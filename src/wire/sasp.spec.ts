import fc from "fast-check";
import { EXAMPLE } from "../../test/support/sasp";
import { addressOf, bytesOf, keyOf, parseEndpoint } from "./addresses";
import { rawOf, requestNamed, textOf } from "./sasp";
import { decodeAnswer, decodeRequest, Framer, MalformedSasp } from "./sasp-decode";
import { encodeSasp } from "./sasp-encode";

const bytes = (options) => fc.uint8Array(options).map((it) => Buffer.from(it));
const text = bytes({ minLength: 1, maxLength: 255 }).map(textOf);
const [byte, short, flag] = [fc.nat(255), fc.nat(65_535), fc.boolean()];
const rawAddress = fc
  .array(fc.constantFrom(0, 0, 0, 1, 0xffff, 0xa0b), { minLength: 8, maxLength: 8 })
  .map((words) => Buffer.from(words.flatMap((word) => [word >> 8, word & 255])));
const endpoint = {
  protocol: fc.oneof(fc.constantFrom(0, 6, 17), byte),
  port: short,
  address: rawAddress.map(addressOf),
};
const member = { ...endpoint, label: fc.option(text, { nil: undefined }) };
const state = { ...member, state: byte, quiesced: flag };
const weight = { ...state, contact: flag, byBalancer: flag, confident: flag, weight: short };
const few = (fields) => fc.array(fc.record(fields), { maxLength: 3 });
const groups = (entry) => few({ lb: text, name: text, members: few(entry) });
const kind = (type, fields) => fc.record({ type: fc.constant(type), ...fields });

const anyMessage = fc.oneof(
  kind("register", { byBalancer: flag, groups: groups(member) }),
  kind("deregister", { byBalancer: flag, reason: byte, groups: groups(member) }),
  kind("setMemberState", { byBalancer: flag, groups: groups(state) }),
  kind("getWeights", { groups: few({ lb: text, name: text }) }),
  kind("setLbState", { lb: text, health: byte, push: flag, trust: flag, noChange: flag }),
  kind("reply", {
    to: fc.constantFrom("register", "deregister", "setMemberState", "setLbState"),
    code: byte,
  }),
  kind("weights", { code: byte, interval: short, groups: groups(weight) }),
  kind("sendWeights", { groups: groups(weight) }),
);

function decodeAll(...pieces: Buffer[]) {
  const framer = new Framer(1 << 20);
  const frames = pieces.flatMap((piece) => [...framer.push(piece)]);
  return frames.map((frame) =>
    requestNamed(frame.type) ? decodeRequest(frame) : decodeAnswer(frame),
  );
}

test("the draft's example is decoded and encoded exactly", () => {
  const entry = {
    protocol: 6,
    port: 80,
    state: 0,
    contact: true,
    quiesced: false,
    byBalancer: true,
    confident: false,
  };
  const members = [
    { ...entry, address: "10.10.10.1", weight: 40 },
    { ...entry, address: "10.10.10.2", weight: 20 },
  ];
  const reply = {
    type: "weights",
    code: 0,
    interval: 64,
    groups: [{ lb: "LB1", name: "FARM1", members }],
  };
  expect(EXAMPLE).toHaveLength(2 * 106);
  expect(decodeAll(Buffer.from(EXAMPLE, "hex"))).toEqual([reply]);
  expect(encodeSasp(0x32000000, reply).toString("hex")).toBe(EXAMPLE);
});

test("any messages come back, however the stream is cut", () => {
  fc.assert(
    fc.property(fc.array(anyMessage, { maxLength: 3 }), fc.array(fc.nat(400)), (messages, cuts) => {
      const stream = Buffer.concat(messages.map((it) => encodeSasp(1, it)));
      const ends = [...cuts.sort((a, b) => a - b), stream.length + 400];
      expect(decodeAll(...ends.map((end, at) => stream.subarray(ends[at - 1] ?? 0, end)))).toEqual(
        messages,
      );
    }),
  );
});

test("a damaged message is read, awaited or called malformed", () => {
  fc.assert(
    fc.property(anyMessage, fc.nat(60), byte, (message, at, value) => {
      const damaged = encodeSasp(1, message);
      damaged[at % damaged.length] = value;
      try {
        decodeAll(damaged);
      } catch (error) {
        expect(error).toBeInstanceOf(MalformedSasp);
      }
    }),
    { numRuns: 1000 },
  );
});

test("addresses and names give back their bytes, and a key its member", () => {
  fc.assert(
    fc.property(rawAddress, bytes({}), fc.record(endpoint), (address, name, it) => {
      expect(bytesOf(addressOf(address))).toEqual(address);
      expect(rawOf(textOf(name))).toEqual(name);
      expect(keyOf(parseEndpoint(keyOf(it)))).toBe(keyOf(it));
    }),
  );
  expect(
    ["::", "::1", "::2", "[::ffff:1.2.3.4]:5/UDP"].map((it) => keyOf(parseEndpoint(it))),
  ).toEqual(["::", "::1", "0.0.0.2", "1.2.3.4:5/udp"]);
});
