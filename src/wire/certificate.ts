import { type KeyObject, verify, X509Certificate } from "node:crypto";
import { Der, TAG } from "./der";

/** What `node:crypto` does not expose of certificates and revocation lists. */

export interface Extension {
  readonly critical: boolean;
  readonly value: Buffer;
}

const NAMES = new Map([
  ["2.5.4.3", "CN"],
  ["2.5.4.4", "SN"],
  ["2.5.4.5", "serialNumber"],
  ["2.5.4.6", "C"],
  ["2.5.4.7", "L"],
  ["2.5.4.8", "ST"],
  ["2.5.4.9", "street"],
  ["2.5.4.10", "O"],
  ["2.5.4.11", "OU"],
  ["2.5.4.12", "title"],
  ["2.5.4.42", "GN"],
  ["0.9.2342.19200300.100.1.1", "UID"],
  ["0.9.2342.19200300.100.1.25", "DC"],
  ["1.2.840.113549.1.9.1", "emailAddress"],
]);

/** The signature algorithms that are accepted. SHA-1 and MD5 are not among them. */
const DIGESTS = new Map([
  ["1.2.840.113549.1.1.11", "sha256"],
  ["1.2.840.113549.1.1.12", "sha384"],
  ["1.2.840.113549.1.1.13", "sha512"],
  ["1.2.840.10045.4.3.2", "sha256"],
  ["1.2.840.10045.4.3.3", "sha384"],
  ["1.2.840.10045.4.3.4", "sha512"],
  ["1.3.101.112", null],
]);

/** Certificates, revocation lists and attribute certificates are all signed in this form. */
export function isSignedBy(signed: Der, key: KeyObject): boolean {
  const digest = DIGESTS.get(signed.at(1, 0).oid);
  try {
    return (
      digest !== undefined &&
      verify(digest, signed.at(0).raw, key, signed.at(2).content.subarray(1))
    );
  } catch {
    return false;
  }
}

export function extensionsIn(list: Der | undefined): Map<string, Extension> {
  const entries = (list?.items ?? []).map((item): [string, Extension] => {
    const critical = (item.find(TAG.boolean)?.content[0] ?? 0) !== 0;
    return [item.at(0).oid, { critical, value: item.at(-1).content }];
  });
  const extensions = new Map(entries);
  if (extensions.size < entries.length) throw new Error("an extension occurs twice");
  return extensions;
}

/** A name as grid tools write it, such as `/C=XX/O=Example Grid/CN=Test User`. */
function slashForm(name: Der): string {
  const pair = (attribute: Der): string => {
    const { oid } = attribute.at(0);
    // Unlike OpenSSL this also escapes a backslash, or two names could be written alike.
    const value = attribute
      .at(1)
      .content.toString("latin1")
      .replace(/[/+\\]/g, "\\$&")
      .replace(
        /[^ -~]/g,
        (char) => `\\x${char.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0")}`,
      );
    return `${NAMES.get(oid) ?? oid}=${value}`;
  };
  return name.items.map((part) => `/${part.items.map(pair).join("+")}`).join("");
}

export class Certificate {
  readonly x509: X509Certificate;
  readonly der: Der;
  readonly serial: string;
  readonly issuer: Der;
  readonly subject: Der;
  readonly notBefore: number;
  readonly notAfter: number;
  readonly extensions: ReadonlyMap<string, Extension>;

  constructor(raw: Buffer) {
    this.x509 = new X509Certificate(raw);
    this.der = Der.parse(raw);
    const body = this.der.at(0);
    const first = body.at(0).tag === TAG.integer ? 0 : 1;
    this.serial = body.at(first).content.toString("hex");
    this.issuer = body.at(first + 2);
    this.notBefore = body.at(first + 3, 0).time;
    this.notAfter = body.at(first + 3, 1).time;
    this.subject = body.at(first + 4);
    this.extensions = extensionsIn(body.find(0xa3)?.at(0));
  }

  get name(): string {
    return slashForm(this.subject);
  }

  get hasStrongDigest(): boolean {
    return DIGESTS.has(this.der.at(1, 0).oid);
  }

  extension(oid: string): Der | undefined {
    const found = this.extensions.get(oid);
    return found && Der.parse(found.value);
  }

  /** `checkIssued` compares names and key usage, but not the signature. */
  wasIssuedBy(other: Certificate): boolean {
    return this.x509.checkIssued(other.x509) && this.x509.verify(other.x509.publicKey);
  }
}

export class RevocationList {
  readonly issuer: Der;
  readonly nextUpdate: number;
  readonly serials: ReadonlySet<string>;
  private readonly der: Der;
  private readonly signers = new Map<Certificate, boolean>();

  constructor(raw: Buffer) {
    this.der = Der.parse(raw);
    const fields = this.der.at(0).items.filter(({ tag }) => tag !== TAG.integer);
    const [, issuer, , ...rest] = fields;
    if (!issuer) throw new Error("it is not a revocation list");
    this.issuer = issuer;
    this.nextUpdate =
      rest.find(({ tag }) => tag === TAG.utcTime || tag === TAG.time)?.time ?? Infinity;
    const entries = rest.find(({ tag }) => tag === TAG.sequence)?.items ?? [];
    this.serials = new Set(entries.map((entry) => entry.at(0).content.toString("hex")));
  }

  isFrom(authority: Certificate): boolean {
    if (!this.signers.has(authority))
      this.signers.set(authority, isSignedBy(this.der, authority.x509.publicKey));
    return this.signers.get(authority) === true;
  }
}
