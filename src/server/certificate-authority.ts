import type { Extension } from "@peculiar/x509";
import { createPublicKey, type KeyObject, webcrypto, X509Certificate } from "node:crypto";
import { existsSync } from "node:fs";
import { isIP } from "node:net";
import path from "node:path";
import { readCertificates, writeFile } from "../config/files";
import { ensureKey } from "../config/keys";

const DAY_MS = 86_400_000;
const AUTHORITY_DAYS = 30 * 365;
/** The longest that Apple's systems accept. A start renews any that has under a year left. */
const LEAF_DAYS = 825;
const RENEW_DAYS = 365;
/** Globus cannot make a proxy of a certificate that is signed with an elliptic curve. */
const SIGNING = { name: "RSASSA-PKCS1-v1_5", hash: "SHA-256" };
const AUTHORITY_BITS = 3072;

type Subject = string | Record<string, string[]>[];

type Purpose =
  { readonly server: readonly string[] } | { readonly user: string; readonly org: string };

/** The installation's own authority, made at the first start. */
export class CertificateAuthority {
  private constructor(
    readonly file: string,
    readonly certificate: X509Certificate,
    private readonly key: KeyObject,
  ) {}

  static async load(dataDir: string, installation: string): Promise<CertificateAuthority> {
    const file = path.join(dataDir, "keys", "ca.crt");
    const key = await ensureKey(path.join(dataDir, "keys", "ca.key"), "rsa", AUTHORITY_BITS);
    if (!existsSync(file)) {
      const x509 = await library();
      const subject = `CN=Muster authority ${installation.slice(0, 8)}`;
      const usage = x509.KeyUsageFlags.keyCertSign | x509.KeyUsageFlags.cRLSign;
      const extensions = [
        new x509.BasicConstraintsExtension(true, 0, true),
        new x509.KeyUsagesExtension(usage, true),
      ];
      const own = { subject, issuer: subject, extensions };
      writeFile(file, await sign(own, key, key, AUTHORITY_DAYS), 0o644);
    }
    const [certificate] = readCertificates(file);
    if (!certificate.checkPrivateKey(key)) throw new Error(`ca.key does not belong to ${file}.`);
    return new CertificateAuthority(file, certificate, key);
  }

  /** Makes sure that `file` holds a certificate for this key and purpose, with time left. */
  async ensure(file: string, key: KeyObject, purpose: Purpose): Promise<void> {
    if (existsSync(file) && this.serves(readCertificates(file)[0], key, purpose)) return;
    const x509 = await library();
    const { serverAuth, clientAuth } = x509.ExtendedKeyUsage;
    const extensions: Extension[] = [
      new x509.BasicConstraintsExtension(false, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
      new x509.ExtendedKeyUsageExtension(["server" in purpose ? serverAuth : clientAuth]),
    ];
    if ("server" in purpose) {
      const names = purpose.server.map(
        (value) => ({ type: isIP(value) ? "ip" : "dns", value }) as const,
      );
      extensions.push(new x509.SubjectAlternativeNameExtension(names));
    }
    const subject: Subject =
      "server" in purpose ? "CN=Muster server" : [{ O: [purpose.org] }, { CN: [purpose.user] }];
    const fields = { subject, issuer: this.certificate.subject, extensions };
    writeFile(file, await sign(fields, key, this.key, LEAF_DAYS), 0o644);
  }

  private serves(certificate: X509Certificate, key: KeyObject, purpose: Purpose): boolean {
    const covers = (name: string): boolean =>
      (isIP(name) ? certificate.checkIP(name) : certificate.checkHost(name)) !== undefined;
    return (
      certificate.checkPrivateKey(key) &&
      certificate.verify(this.certificate.publicKey) &&
      Date.parse(certificate.validTo) - Date.now() > RENEW_DAYS * DAY_MS &&
      (!("server" in purpose) || purpose.server.every(covers))
    );
  }
}

/** Most starts issue nothing, and need not pay for loading it. */
function library() {
  return import("@peculiar/x509");
}

async function sign(
  fields: {
    subject: Subject;
    issuer: string;
    extensions: Extension[];
  },
  holder: KeyObject,
  signer: KeyObject,
  days: number,
): Promise<string> {
  const x509 = await library();
  const spki = (key: KeyObject) =>
    new x509.PublicKey(createPublicKey(key).export({ type: "spki", format: "der" }));
  const pkcs8 = signer.export({ type: "pkcs8", format: "der" });
  // Dated back, so that a node whose clock is behind gets as far as being told so.
  const notBefore = Date.now() - 7 * DAY_MS;
  const certificate = await x509.X509CertificateGenerator.create({
    ...fields,
    extensions: [
      ...fields.extensions,
      await x509.SubjectKeyIdentifierExtension.create(spki(holder)),
      await x509.AuthorityKeyIdentifierExtension.create(spki(signer)),
    ],
    notBefore: new Date(notBefore),
    notAfter: new Date(notBefore + days * DAY_MS),
    publicKey: spki(holder),
    signingKey: await webcrypto.subtle.importKey("pkcs8", pkcs8, SIGNING, false, ["sign"]),
    signingAlgorithm: SIGNING,
  });
  return `${certificate.toString("pem")}\n`;
}
