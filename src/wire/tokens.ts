import { createHash, timingSafeEqual, type X509Certificate } from "node:crypto";

/**
 * A token says whose it is, so checking one takes a single look-up. Only the hash of its secret is
 * ever stored. Parts are joined by dots, and names are in Base64url because they may hold dots.
 */
export interface BearerToken {
  readonly org: string;
  readonly user: string;
  readonly id: string;
  readonly secret: string;
}

export interface EnrolmentToken {
  readonly org: string;
  readonly id: string;
  readonly secret: string;
  /** Lets a new agent recognise the server's certificate authority before it trusts anything. */
  readonly caPin: string;
}

const encode = (name: string): string => Buffer.from(name).toString("base64url");
const decode = (part: string): string => Buffer.from(part, "base64url").toString();

export function formatBearerToken({ org, user, id, secret }: BearerToken): string {
  return ["muster1", encode(org), encode(user), id, secret].join(".");
}

export function parseBearerToken(text: string): BearerToken | undefined {
  const [, org, user, id, secret] =
    /^muster1\.([\w-]{1,340})\.([\w-]{1,340})\.([0-9a-f]{12})\.([\w-]{43})$/.exec(text) ?? [];
  return org && user && id && secret
    ? { org: decode(org), user: decode(user), id, secret }
    : undefined;
}

export function formatEnrolmentToken({ org, id, secret, caPin }: EnrolmentToken): string {
  return ["enrol1", encode(org), id, secret, caPin].join(".");
}

export function parseEnrolmentToken(text: string): EnrolmentToken | undefined {
  const [, org, id, secret, caPin] =
    /^enrol1\.([\w-]{1,340})\.([0-9a-f]{12})\.([\w-]{43})\.([\w-]{43})$/.exec(text.trim()) ?? [];
  return org && id && secret && caPin ? { org: decode(org), id, secret, caPin } : undefined;
}

/** For a token that was given where its id belongs. */
export function withoutTokens(text: string): string {
  return text.replace(/(muster1|enrol1)\.[\w.-]+/g, "$1.(hidden)");
}

/** Secrets are 256 random bits, so a fast hash is enough. */
export function hashSecret(secret: string): string {
  return createHash("sha256").update(secret).digest("base64url");
}

export function sameText(a: string, b: string): boolean {
  const [x, y] = [Buffer.from(a), Buffer.from(b)];
  return x.length === y.length && timingSafeEqual(x, y);
}

export function pinOf(certificate: X509Certificate): string {
  return createHash("sha256").update(certificate.raw).digest("base64url");
}
