import fc from "fast-check";
import { MalformedMessage, readMessage, signWithSession, verifyMessage } from "./frames";
import { musterDialect, readOrder, writeReport } from "./muster-dialect";
import { pushyDialect } from "./pushy-dialect";
import { specificationDialect } from "./specification-dialect";

const timestamp = "Sat, 12 May 2012 20:33:15 GMT";
const read = (...frames) => readMessage(frames.map((frame) => Buffer.from(frame)));
const overTheWire = (body) => JSON.parse(JSON.stringify(body));

function mayBeMalformed(parse) {
  try {
    parse();
  } catch (error) {
    expect(error).toBeInstanceOf(MalformedMessage);
  }
}

test.each([
  ["Version:1.0;Checksum:fyq6ukIwYcUJ9JI90Ets8Q==", 1, "rsa2048_sha1"],
  ["Version:1.0.3;SignedChecksum:fyq6ukIwYcUJ9JI90Ets8Q==;", 1, "rsa2048_sha1"],
  [
    "Version:2.0;New:x;SigningMethod:hmac_sha256;Signature:fyq6ukIwYcUJ9JI90Ets8Q==",
    2,
    "hmac_sha256",
  ],
])("reads the header %s", (header, version, method) => {
  expect(read(header, JSON.stringify({ timestamp }))).toMatchObject({
    version,
    method,
    signature: "fyq6ukIwYcUJ9JI90Ets8Q==",
    sentAt: Date.UTC(2012, 4, 12, 20, 33, 15),
  });
});

test("version 1 has no HMAC", () => {
  expect(() => read("Version:1.0;SigningMethod:hmac_sha256;Signature:AA==", "{}")).toThrow(
    /SigningMethod/,
  );
});

test("a signature holds for its own bytes and key, and for no others", () => {
  const session = Buffer.alloc(32, 1);
  fc.assert(
    fc.property(fc.string(), (text) => {
      const [header, json] = signWithSession({ timestamp, text }, session);
      expect(verifyMessage(read(header, json), { session })).toBe(true);
      expect(verifyMessage(read(header, `${json} `), { session })).toBe(false);
      expect(verifyMessage(read(header, json), { session: Buffer.alloc(32) })).toBe(false);
      expect(verifyMessage(read(header, json), {})).toBe(false);
    }),
  );
});

test("any frames are a message or are malformed", () => {
  const header = fc.oneof(
    fc.uint8Array(),
    fc.string().map((it) => `Version:1.0;Checksum:${it}`),
  );
  const body = fc.oneof(
    fc.uint8Array(),
    fc.json(),
    fc.jsonValue().map((it) => JSON.stringify({ timestamp: it })),
  );
  fc.assert(fc.property(header, body, (...frames) => mayBeMalformed(() => read(...frames))));
});

test("any body is a report or is malformed, in every dialect", () => {
  const type = fc.constantFrom(
    ..."heartbeat ready nack finished output succeeded aborted prepare start".split(" "),
  );
  const fields = "job_id state load output stdout part exit_code reason env command timeout".split(
    " ",
  );
  const junk = fc.dictionary(fc.constantFrom(...fields), fc.jsonValue({ maxDepth: 3 }));
  fc.assert(
    fc.property(type, junk, (type, rest) => {
      for (const dialect of [musterDialect, specificationDialect, pushyDialect(2)]) {
        mayBeMalformed(() => dialect.readReport({ type, ...rest }));
      }
      mayBeMalformed(() => readOrder({ type, ...rest }));
    }),
    { numRuns: 1000 },
  );
});

test("the server reads a result and its bytes as the agent wrote them", () => {
  const chunk = fc.record({
    channel: fc.constantFrom("stdout", "stderr"),
    offset: fc.nat(),
    data: fc.uint8Array().map((bytes) => Buffer.from(bytes)),
  });
  const result = fc.record({
    outcome: fc.constantFrom("succeeded", "failed", "aborted", "timed_out"),
    exitCode: fc.nat(255),
  });
  fc.assert(
    fc.property(
      fc.array(chunk),
      fc.option(result, { nil: undefined }),
      fc.nat(),
      (output, result, part) => {
        const report = { kind: "progress", jobId: "j", part, output, result };
        expect(musterDialect.readReport(overTheWire(writeReport(report)))).toEqual(report);
      },
    ),
  );
});

test("the agent reads an order as the server wrote it, and skips one from a later version", () => {
  const options = { user: "u", dir: "/d", env: { A: "" }, file: "raw:" };
  for (const order of [
    { kind: "prepare", jobId: "j", command: "c", options, outputLimit: 0, holdSeconds: 5 },
    { kind: "start", jobId: "j", timeoutSeconds: 1.5 },
    { kind: "abort" },
    { kind: "receipt", jobId: "j", part: 0 },
    { kind: "refused", reason: "no" },
  ]) {
    expect(readOrder(overTheWire(musterDialect.writeOrder(order)))).toEqual(order);
  }
  expect(readOrder({ type: "teleport", job_id: "j" })).toBeUndefined();
});
