import { type Certificate, extensionsIn, isSignedBy } from "../../wire/certificate";
import { type Der, TAG } from "../../wire/der";
import type { VerifiedChain } from "./certificate-chain";

const ATTRIBUTE_CERTIFICATES = "1.3.6.1.4.1.8005.100.100.5";
const FQANS = "1.3.6.1.4.1.8005.100.100.4";

export interface Membership {
  readonly vo: string;
  /** Without `/Role=NULL` and `/Capability=NULL`. */
  readonly fqans: readonly string[];
  readonly until: number;
}

/**
 * The virtual organisation that the proxy nearest the leaf claims. A user can write any attributes
 * into a proxy, so a claim counts only if one of that VO's configured signers made it for this user.
 */
export function verifyMembership(
  { proxies, identity }: VerifiedChain,
  signersOf: (vo: string) => readonly Certificate[],
  now: number,
): Membership | undefined {
  try {
    const carrier = proxies.find((proxy) => proxy.extensions.has(ATTRIBUTE_CERTIFICATES));
    const signed = carrier?.extension(ATTRIBUTE_CERTIFICATES)?.at(0, 0);
    return signed && membershipIn(signed, identity, signersOf, now);
  } catch {
    return undefined;
  }
}

/** An attribute certificate of RFC 5755. */
function membershipIn(
  signed: Der,
  identity: Certificate,
  signersOf: (vo: string) => readonly Certificate[],
  now: number,
): Membership | undefined {
  const body = signed.at(0);
  const claim = body
    .at(6)
    .items.find((attribute) => attribute.at(0).oid === FQANS)
    ?.at(1, 0);
  const [vo = ""] = claim?.at(0, 0).content.toString().split("://") ?? [];
  const signer = signersOf(vo).find(
    (it) => now < it.notAfter && isSignedBy(signed, it.x509.publicKey),
  );

  const holder = body.at(1, 0);
  // Some tools give the user's own name where the issuer's belongs.
  const issuerFits = [identity.issuer, identity.subject].some(({ raw }) =>
    raw.equals(holder.at(0, 0, 0).raw),
  );
  const theirs = issuerFits && holder.at(1).content.toString("hex") === identity.serial;
  const [from, until] = [body.at(5, 0).time, body.at(5, 1).time];
  const extensions = extensionsIn(body.items.slice(7).find(({ tag }) => tag === TAG.sequence));
  // One that is critical, such as a list of targets, limits the claim in a way that we do not check.
  const restricted = [...extensions.values()].some(({ critical }) => critical);
  if (!claim || !signer || !theirs || now < from || now >= until || restricted) return undefined;

  const fqans = claim.at(1).items.map(({ content }) => plainFqan(content.toString()));
  const own = fqans.filter((fqan) => `${fqan}/`.startsWith(`/${vo}/`));
  return { vo, fqans: own, until: Math.min(until, signer.notAfter) };
}

export function plainFqan(fqan: string): string {
  return fqan.replace(/\/(Role|Capability)=NULL/g, "");
}
