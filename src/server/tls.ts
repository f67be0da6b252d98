import type { X509Certificate } from "node:crypto";
import os from "node:os";
import path from "node:path";
import { readCertificates, readPrivateKey, writeFile } from "../config/files";
import { ensureKey, privatePem } from "../config/keys";
import { WILDCARD_ADDRESSES } from "../config/ports";
import type { TrustAnchor } from "../config/server-keys";
import type { Settings } from "../config/server-settings";
import { pinOf } from "../wire/tokens";
import type { CertificateAuthority } from "./certificate-authority";

export interface Tls {
  readonly key: string;
  readonly cert: string;
  readonly anchor: TrustAnchor;
  readonly anchorFile: string;
}

/** The HTTPS listener's certificate: the supplied one, or one from the installation's authority. */
export async function loadTls(settings: Settings, authority: CertificateAuthority): Promise<Tls> {
  const { cert, key, ca } = settings.https;
  const keysDir = path.join(settings.data_dir, "keys");
  if (cert && key) return supplied(cert, key, ca, path.join(keysDir, "supplied-ca.crt"));
  if (cert || key || ca) {
    const missing = cert ? "https.key" : "https.cert";
    throw new Error(`Invalid configuration: ${missing}: is required with a supplied certificate`);
  }

  const file = path.join(keysDir, "https.crt");
  const ownKey = await ensureKey(path.join(keysDir, "https.key"), "ec");
  await authority.ensure(file, ownKey, { server: namesOf(settings) });
  return {
    key: privatePem(ownKey),
    cert: readCertificates(file).join(""),
    anchor: anchorOf(authority.certificate),
    anchorFile: authority.file,
  };
}

function supplied(cert: string, key: string, ca: string | undefined, anchorFile: string): Tls {
  const chain = readCertificates(cert);
  const privateKey = readPrivateKey(key);
  if (!chain[0].checkPrivateKey(privateKey)) {
    throw new Error(
      `Invalid configuration: https.key: does not belong to the first certificate in ${cert}`,
    );
  }
  const pool = [...chain, ...(ca ? readCertificates(ca) : [])];
  const lineage = [chain[0]];
  for (let last = chain[0]; !last.verify(last.publicKey); lineage.push(last)) {
    const child = last;
    const issuer = pool.find((other) => !lineage.includes(other) && child.verify(other.publicKey));
    if (!issuer) {
      const name = child.issuer.replaceAll("\n", ", ");
      throw new Error(`Invalid configuration: https.ca: must hold the certificate of ${name}`);
    }
    last = issuer;
  }
  const anchor = anchorOf(lineage.at(-1) ?? chain[0]);
  writeFile(anchorFile, anchor.pem, 0o644);
  return { key: privatePem(privateKey), cert: lineage.join(""), anchor, anchorFile };
}

function anchorOf(certificate: X509Certificate): TrustAnchor {
  return { pem: certificate.toString(), pin: pinOf(certificate) };
}

function namesOf({ bind, advertise, https }: Settings): string[] {
  const interfaces = Object.values(os.networkInterfaces()).flatMap((list) => list ?? []);
  const addresses = WILDCARD_ADDRESSES.includes(bind)
    ? interfaces.map(({ address }) => address)
    : [bind];
  const names = ["localhost", "127.0.0.1", "::1", os.hostname(), ...addresses, ...https.names];
  return [...new Set(advertise ? [...names, advertise] : names)];
}
