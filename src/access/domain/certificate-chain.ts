import { Refusal } from "../../core/refusal";
import type { Certificate, RevocationList } from "../../wire/certificate";
import { type Der, TAG } from "../../wire/der";

/** Path validation with RFC 3820 proxies, which Node's TLS will not do. */

export interface Trust {
  readonly authorities: readonly Certificate[];
  readonly revocations: readonly RevocationList[];
}

export interface VerifiedChain {
  /** The first certificate that is not a proxy. */
  readonly identity: Certificate;
  /** The leaf first. */
  readonly proxies: readonly Certificate[];
  readonly anchor: Certificate;
  readonly limited: boolean;
  /** The verdict holds until a certificate or a revocation list runs out. */
  readonly until: number;
}

export const MAX_CHAIN = 16;

const OID = {
  keyUsage: "2.5.29.15",
  alternativeName: "2.5.29.17",
  issuerAlternativeName: "2.5.29.18",
  basicConstraints: "2.5.29.19",
  nameConstraints: "2.5.29.30",
  policies: "2.5.29.32",
  extendedKeyUsage: "2.5.29.37",
  proxy: "1.3.6.1.5.5.7.1.14",
};
const UNDERSTOOD = new Set(Object.values(OID));
const INHERIT_ALL = "1.3.6.1.5.5.7.21.1";
const LIMITED = "1.3.6.1.4.1.3536.1.1.1.9";
const CLIENT_USES = ["1.3.6.1.5.5.7.3.2", "2.5.29.37.0"];
const COMMON_NAME = "2.5.4.3";
const DIRECTORY_NAME = 0xa4;

function refuse(certificate: Certificate, why: string): never {
  throw new Refusal("unauthenticated", `The certificate ${certificate.name} ${why}.`);
}

/** TLS has shown only that the peer holds the key of `chain[0]`. */
export function verifyChain(
  chain: readonly Certificate[],
  trust: Trust,
  now: number,
): VerifiedChain {
  const depth = chain.findIndex((it) => !it.extensions.has(OID.proxy));
  const identity = chain[depth];
  if (!identity)
    throw new Refusal("unauthenticated", "The proxy came without its user's certificate.");
  const proxies = chain.slice(0, depth);
  const languages = proxies.map((proxy, below) =>
    checkProxy(proxy, chain[below + 1] ?? identity, below),
  );

  if (basicConstraints(identity).isAuthority) refuse(identity, "is an authority's, not a user's");
  for (const certificate of [...proxies, identity]) {
    const uses = certificate.extension(OID.extendedKeyUsage)?.items.map(({ oid }) => oid);
    if (uses && !uses.some((use) => CLIENT_USES.includes(use)))
      refuse(certificate, "is not for clients");
  }
  const path = pathToAuthority(identity, chain.slice(depth + 1), trust);
  const anchor = path.at(-1) ?? identity;
  for (const certificate of [...proxies, ...path])
    checkAlone(certificate, certificate === anchor, now);

  let until = Math.min(...[...proxies, ...path].map(({ notAfter }) => notAfter));
  path.slice(1).forEach((authority, index) => {
    const below = path.slice(0, index + 1);
    checkAuthority(authority, below);
    until = Math.min(until, checkRevocation(below.at(-1) ?? identity, authority, trust, now));
  });
  return { identity, proxies, anchor, limited: languages.includes(LIMITED), until };
}

/** Returns its policy language. */
function checkProxy(proxy: Certificate, issuer: Certificate, below: number): string {
  const info = proxy.extension(OID.proxy);
  if (!info || !proxy.extensions.get(OID.proxy)?.critical)
    refuse(proxy, "is a proxy whose extension is not critical");
  if (!proxy.wasIssuedBy(issuer)) refuse(proxy, "was not signed by the next in its chain");
  const named =
    proxy.extensions.has(OID.alternativeName) || proxy.extensions.has(OID.issuerAlternativeName);
  if (named || basicConstraints(proxy).isAuthority)
    refuse(proxy, "is a proxy with an alternative name, or an authority");

  const added = proxy.subject.items.slice(issuer.subject.items.length);
  const oneCommonName =
    added.length === 1 && added[0]?.items.length === 1 && added[0].at(0, 0).oid === COMMON_NAME;
  if (!startsWith(proxy.subject, issuer.subject) || !oneCommonName)
    refuse(proxy, "is a proxy whose name is not its issuer's and one CN");
  if (below > (info.find(TAG.integer)?.count ?? Infinity))
    refuse(proxy, "allows fewer proxies below it");
  const language = info.at(-1, 0).oid;
  if (language !== INHERIT_ALL && language !== LIMITED)
    refuse(proxy, "is a proxy that does not inherit its user's rights");
  return language;
}

/** Goes as far up as it can, so that a root's revocation list counts for a configured intermediate. */
function pathToAuthority(
  identity: Certificate,
  offered: readonly Certificate[],
  { authorities }: Trust,
): Certificate[] {
  const path = [identity];
  for (let last = identity; path.length < MAX_CHAIN; path.push(last)) {
    const child = last;
    const issued = (other: Certificate): boolean =>
      !path.some((it) => it.x509.raw.equals(other.x509.raw)) && child.wasIssuedBy(other);
    // Of an authority's certificates, the one that lasts longest is its present one.
    const [configured] = authorities.filter(issued).sort((a, b) => b.notAfter - a.notAfter);
    const selfSigned = authorities.includes(child) && child.subject.raw.equals(child.issuer.raw);
    const issuer = selfSigned ? undefined : (configured ?? offered.find(issued));
    if (!issuer) break;
    last = issuer;
  }
  const top = path.findLastIndex((it) => authorities.includes(it));
  if (top < 1)
    refuse(identity, "is neither an RFC 3820 proxy nor from an authority that this server trusts");
  return path.slice(0, top + 1);
}

function checkAlone(certificate: Certificate, isAnchor: boolean, now: number): void {
  if (now < certificate.notBefore) refuse(certificate, "is not valid yet");
  if (now >= certificate.notAfter)
    refuse(certificate, `expired at ${new Date(certificate.notAfter).toISOString()}`);
  if ((certificate.x509.publicKey.asymmetricKeyDetails?.modulusLength ?? 2048) < 2048)
    refuse(certificate, "has a key of under 2048 bits");
  if (!isAnchor && !certificate.hasStrongDigest)
    refuse(certificate, "has a weak or unknown kind of signature");
  for (const [oid, { critical }] of certificate.extensions) {
    if (critical && !UNDERSTOOD.has(oid))
      refuse(certificate, `has the unknown critical extension ${oid}`);
  }
}

function checkAuthority(authority: Certificate, below: readonly Certificate[]): void {
  const { isAuthority, pathLength } = basicConstraints(authority);
  if (!isAuthority)
    refuse(authority, "is no authority, and what it signed is not an RFC 3820 proxy");
  if (below.length - 1 > pathLength) refuse(authority, "allows fewer authorities below it");

  // Only the subject says who the caller is, so only constraints on that matter.
  const constraints = authority.extension(OID.nameConstraints);
  const [permitted = [], excluded = []] = [0xa0, 0xa1].map((tag) =>
    (constraints?.find(tag)?.items ?? []).flatMap(
      (subtree) => subtree.find(DIRECTORY_NAME)?.at(0) ?? [],
    ),
  );
  for (const certificate of below) {
    const within = (base: Der): boolean => startsWith(certificate.subject, base, true);
    if ((permitted.length > 0 && !permitted.some(within)) || excluded.some(within)) {
      refuse(certificate, `has a name that ${authority.name} may not give`);
    }
  }
}

/** Returns when the authority's list runs out. An authority without a list revokes nothing. */
function checkRevocation(
  certificate: Certificate,
  authority: Certificate,
  trust: Trust,
  now: number,
): number {
  const named = trust.revocations.filter(({ issuer }) => issuer.raw.equals(authority.subject.raw));
  if (named.length === 0) return Infinity;
  const lists = named.filter((list) => list.isFrom(authority));
  if (lists.some(({ serials }) => serials.has(certificate.serial)))
    refuse(certificate, "has been revoked");
  const until = Math.max(...lists.map(({ nextUpdate }) => nextUpdate));
  if (now >= until)
    refuse(authority, "has a revocation list here that is out of date or not its own");
  return until;
}

function basicConstraints(certificate: Certificate): { isAuthority: boolean; pathLength: number } {
  const constraints = certificate.extension(OID.basicConstraints);
  const isAuthority = (constraints?.find(TAG.boolean)?.content[0] ?? 0) !== 0;
  return { isAuthority, pathLength: constraints?.find(TAG.integer)?.count ?? Infinity };
}

/** @param loosely Whatever string type and letter case the two names were encoded with. */
function startsWith(name: Der, base: Der, loosely = false): boolean {
  const form = (part: Der | undefined): string | undefined =>
    loosely
      ? part?.items
          .map((it) => `${it.at(0).oid}=${it.at(1).content.toString("latin1").toLowerCase()}`)
          .join("\0")
      : part?.raw.toString("hex");
  return base.items.every((part, index) => form(part) === form(name.items[index]));
}
