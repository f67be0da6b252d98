import fc from "fast-check";
import { createPrivateKey } from "node:crypto";
import vectors from "../../test/fixtures/chef-signing.json";
import { rsaKey } from "../../test/support/chef";
import { refusal } from "../../test/support/given";
import { Refusal } from "../core/refusal";
import { readChefSignature, signChefRequest, verifyChefSignature } from "./chef-signature";

const NOON = Date.parse("2024-01-15T12:00:00Z");

function verify({ method, path, body, headers }, now = NOON, keys = [vectors.public_key]) {
  const lower = Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value]);
  const request = { method, url: path, body: Buffer.from(body) };
  return verifyChefSignature(request, readChefSignature(Object.fromEntries(lower)), keys, now);
}

describe.each(vectors.requests.map((it) => [it.headers["X-Ops-Sign"], it.method, it.path, it]))(
  "a request that Chef's library signed: %s %s %s",
  (_sign, _method, _path, request) => {
    test("is accepted, under any of the signer's keys, for 900 s either way", () => {
      for (const skew of [-900_000, 0, 900_000]) {
        expect(verify(request, NOON + skew, [rsaKey().publicKey, vectors.public_key])).toBe(
          vectors.public_key,
        );
      }
    });

    test("is refused if anything that was signed differs", () => {
      const withHeader = (name, value) => ({
        ...request,
        headers: { ...request.headers, [name]: value },
      });
      for (const changed of [
        { ...request, method: "DELETE" },
        { ...request, path: `/x${request.path}` },
        withHeader("X-Ops-Userid", "bob"),
        withHeader("X-Ops-Timestamp", "2024-01-15T12:00:01Z"),
      ]) {
        expect(() => verify(changed)).toThrow(refusal("unauthenticated", /Wrong key/));
      }
      expect(() => verify({ ...request, body: "{}" })).toThrow(
        refusal("unauthenticated", /Content-Hash/),
      );
      expect(() => verify(request, NOON + 901_000)).toThrow(
        refusal("unauthenticated", /901 s behind/),
      );
    });
  },
);

test("what we sign we accept, in every version", () => {
  const key = createPrivateKey(rsaKey().privateKey);
  const versions = fc.constantFrom("1.0", "1.1", "1.3");
  fc.assert(
    fc.property(versions, fc.webPath(), fc.string(), (version, path, body) => {
      const request = { method: "PUT", url: path, body: Buffer.from(body) };
      const headers = signChefRequest(request, { userId: "web1", key, version }, NOON);
      expect(
        verify({ method: "PUT", path, body, headers }, NOON, [rsaKey().publicKey]),
      ).toBeTruthy();
    }),
    { numRuns: 40 },
  );
});

test("a garbled header is always a refusal, and never another error", () => {
  const signedHeaders = ["Sign", "Userid", "Timestamp", "Content-Hash", "Authorization-1"];
  fc.assert(
    fc.property(
      fc.constantFrom(...vectors.requests),
      fc.constantFrom(...signedHeaders),
      fc.string(),
      (request, name, text) => {
        expect(() =>
          verify({ ...request, headers: { ...request.headers, [`X-Ops-${name}`]: text } }),
        ).toThrow(Refusal);
      },
    ),
  );
});
