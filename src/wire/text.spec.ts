import fc from "fast-check";
import { rsaKey } from "../../test/support/chef";
import { parseDuration } from "./duration";
import { parseLabels } from "./names";
import { normalisePublicKey } from "./rsa";
import { parseMoment, parseTime } from "./time";
import { decodeText, parseJson } from "./text";
import {
  formatBearerToken,
  formatEnrolmentToken,
  parseBearerToken,
  parseEnrolmentToken,
} from "./tokens";

test("text reads the same in UTF-8 and UTF-16, with or without a mark, with any line ending", () => {
  const line = fc.string({ unit: fc.constantFrom(..."ab: é☃😀"), minLength: 1 });
  const encoding = fc.constantFrom(
    (text) => Buffer.from(text),
    (text) => Buffer.from(text, "utf16le"),
    (text) => Buffer.from(text, "utf16le").swap16(),
  );
  fc.assert(
    fc.property(
      fc.array(line),
      encoding,
      fc.constantFrom("", "\ufeff"),
      fc.constantFrom("\n", "\r\n", "\r"),
      (lines, encode, mark, end) => {
        expect(decodeText(encode(mark + ["key", ...lines].join(end)))).toBe(
          ["key", ...lines].join("\n"),
        );
      },
    ),
  );
});

test("a legacy code page and bad JSON are refused by line, quoting nothing", () => {
  expect(() => decodeText(Buffer.from("a\ncaf\xe9\n", "latin1"))).toThrow(
    /^line 2 is not valid UTF-8/,
  );
  expect(() => parseJson('{\n"token": "secret"\n"a": 1}')).toThrow(
    /^it is not valid JSON \(line 3\)$/,
  );
});

test("durations", () => {
  expect(["90", "250ms", "1.5h", " 2 D"].map(parseDuration)).toEqual([90, 0.25, 5400, 172_800]);
  for (const text of ["", "-1", "1w", "1h30m", "1,5h"])
    expect(() => parseDuration(text)).toThrow(/seconds/);
});

test("times", () => {
  const spellings = [
    "2026-03-17T09:30Z",
    "2026-03-17 09:30",
    "2026-03-17t11:30:00+02:00",
    "2026-03-17T11:30:00 02:00",
    "2026-03-17T04:30:00.000-0500",
  ];
  expect(new Set(spellings.map(parseTime))).toEqual(new Set(["2026-03-17T09:30:00.000Z"]));
  expect(parseMoment("2h ago", 3 * 3_600_000)).toBe("1970-01-01T01:00:00.000Z");
  for (const text of ["01/02/2026", "2026-02-30", "2026-03-17T25:00", "tuesday", "17"]) {
    expect(() => parseMoment(text, 0)).toThrow(/such as/);
  }
  fc.assert(
    fc.property(
      fc.date({ min: new Date(0), max: new Date("9999-01-01"), noInvalidDate: true }),
      (date) => {
        expect(parseTime(date.toISOString())).toBe(date.toISOString());
      },
    ),
  );
});

test("labels", () => {
  expect(parseLabels(["role=web", " role = a=b ", "zone="])).toEqual({
    role: ["web", "a=b"],
    zone: [],
  });
  expect(() => parseLabels(["web"])).toThrow(/key=value/);
});

test("a pasted public key is the same key, and a private one is refused", () => {
  const { publicKey, privateKey } = rsaKey();
  for (const lineEnd of ["\r\n", "\n\n    ", " ", "\\n"]) {
    expect(normalisePublicKey(publicKey.replaceAll("\n", lineEnd))).toBe(publicKey);
  }
  expect(() => normalisePublicKey(privateKey)).toThrow(/private key/);
  expect(() => normalisePublicKey("ssh-rsa AAAA")).toThrow(/PEM/);
});

test("a token reads back whole, and never when it is cut short or of the other kind", () => {
  const name = fc.stringMatching(/^[a-z][a-z.@:-]{0,40}$/);
  const parts = { id: "0123456789ab", secret: "s".repeat(43) };
  fc.assert(
    fc.property(name, name, fc.nat(60), (org, user, keep) => {
      const bearer = formatBearerToken({ org, user, ...parts });
      const enrolment = formatEnrolmentToken({ org, ...parts, caPin: "p".repeat(43) });
      expect(parseBearerToken(bearer)).toEqual({ org, user, ...parts });
      expect(parseEnrolmentToken(enrolment)).toMatchObject({ org, ...parts });
      const wrong = [
        parseBearerToken(bearer.slice(0, keep)),
        parseBearerToken(enrolment),
        parseEnrolmentToken(bearer),
      ];
      expect(wrong.filter(Boolean)).toEqual([]);
    }),
  );
});
