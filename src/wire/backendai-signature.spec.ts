import fc from "fast-check";
import vectors from "../../test/fixtures/kernel-signing.json";
import { Refusal } from "../core/refusal";
import { readKernelSignature, verifyKernelSignature } from "./backendai-signature";
import { parseSize } from "./size";

const lowerCased = (headers) =>
  Object.fromEntries(Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value]));

function check({ method, target, body, headers }, changed = {}, lateMs = 0) {
  const given = lowerCased(headers);
  const now = Date.parse(given.date ?? given["x-backendai-date"]) + lateMs;
  const signed = readKernelSignature({ ...given, ...changed }, now);
  return verifyKernelSignature(
    { method, target, body: Buffer.from(body) },
    signed,
    vectors.secret_key,
  );
}

describe.each(vectors.cases)("$name", (vector) => {
  test("is accepted, and not with anything else in place of what it signs", () => {
    expect(check(vector)).toBe(true);
    expect(check({ ...vector, method: "PUT" })).toBe(false);
    expect(check({ ...vector, target: `${vector.target}?forced=true` })).toBe(false);
    expect(check(vector, { host: "other.example" })).toBe(false);
    expect(check({ ...vector, body: "changed" })).toBe(!vector.target.startsWith("/v3"));
  });

  test("is good for fifteen minutes either way", () => {
    for (const sign of [1, -1]) {
      expect(check(vector, {}, sign * 899_000)).toBe(true);
      expect(() => check(vector, {}, sign * 901_000)).toThrow(/15 minutes/);
    }
  });
});

test.each([
  "20191007T09:30:15Z",
  "2019-10-07T09:30:15",
  "2019-10-07T18:30:15+0900",
  "Mon, 07 Oct 2019 09:30:15 GMT",
])("the date %s is read", (date) => {
  const headers = { ...lowerCased(vectors.cases[0].headers), date };
  expect(readKernelSignature(headers, Date.parse("2019-10-07T09:30:15Z")).day).toBe("20191007");
});

test("a damaged header is refused, and never accepted", () => {
  const [vector] = vectors.cases;
  const names = fc.constantFrom("authorization", "date", "x-backendai-version");
  fc.assert(
    fc.property(
      names,
      fc.nat(200),
      fc.string({ unit: "binary", minLength: 1 }),
      (name, at, junk) => {
        const text = lowerCased(vector.headers)[name];
        const cut = name === "authorization" ? text.length - (at % 64) : at % text.length;
        try {
          expect(check(vector, { [name]: text.slice(0, cut) + junk + text.slice(cut) })).toBe(
            false,
          );
        } catch (error) {
          expect(error).toBeInstanceOf(Refusal);
        }
      },
    ),
  );
});

test("sizes are powers of 1024, however they are spelled", () => {
  expect(["7", "1k", "512m", "1.5 GiB", "2GB"].map(parseSize)).toEqual([
    7,
    1024,
    2 ** 29,
    1.5 * 2 ** 30,
    2 ** 31,
  ]);
  expect(() => parseSize("lots")).toThrow(/must be bytes/);
});
