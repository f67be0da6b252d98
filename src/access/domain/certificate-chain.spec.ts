import fc from "fast-check";
import fs from "node:fs";
import { refusal } from "../../../test/support/given";
import { Certificate } from "../../wire/certificate";
import { verifyChain } from "./certificate-chain";
import { verifyMembership } from "./voms";

const pem = fs.readFileSync(`${__dirname}/../../../test/fixtures/voms-chain.pem`, "utf8");
const [proxy, user, root, signer] = [...pem.matchAll(/CERTIFICATE-----\n([^-]+)-----END/g)].map(
  ([, body]) => new Certificate(Buffer.from(body, "base64")),
);
const trust = { authorities: [root], revocations: [] };
const now = proxy.notAfter - 3_600_000;

test("a proxy is its user, for as long as the proxy lasts", () => {
  const chain = verifyChain([proxy, user], trust, now);
  expect([chain.identity.name, chain.until]).toEqual(["/O=Example Grid/CN=user", proxy.notAfter]);
  expect(verifyMembership(chain, () => [signer], now)).toMatchObject({
    vo: "testvo",
    fqans: ["/testvo/ops"],
  });
  expect(verifyMembership(chain, () => [user], now)).toBeUndefined();
});

test.each([
  [[proxy, user], trust, proxy.notAfter, /expired/],
  [[proxy, user], trust, proxy.notBefore - 1, /not valid yet/],
  [[proxy], trust, now, /without its user/],
  [[proxy, signer], trust, now, /not signed by the next/],
  [[proxy, user, root], { ...trust, authorities: [] }, now, /trusts/],
])("a chain is refused (%#)", (chain, trusted, at, message) => {
  expect(() => verifyChain(chain, trusted, at)).toThrow(refusal("unauthenticated", message));
});

test("no change to what was signed is accepted", () => {
  const signatureBytes = 300;
  fc.assert(
    fc.property(fc.nat(1), fc.nat(), fc.integer({ min: 1, max: 255 }), (which, at, mask) => {
      const chain = [proxy, user].map(({ x509 }) => Buffer.from(x509.raw));
      chain[which][at % (chain[which].length - signatureBytes)] ^= mask;
      expect(() =>
        verifyChain(
          chain.map((der) => new Certificate(der)),
          trust,
          now,
        ),
      ).toThrow();
    }),
  );
});
