import { createHash, type KeyObject, sign, verify } from "node:crypto";
import { Refusal } from "../core/refusal";
import { signRaw, verifyRaw } from "./rsa";

/** Chef's request signing, versions 1.0, 1.1 and 1.3. */
export type SigningVersion = "1.0" | "1.1" | "1.3";

export interface SignableRequest {
  readonly method: string;
  /** The path as sent. A query may follow, but is never signed. */
  readonly url: string;
  /** Absent if it is too large to hold. Its hash is then given, or checked by `bodyCheck`. */
  readonly body?: Uint8Array;
  readonly contentHash?: string;
}

export interface ChefSignature {
  readonly version: SigningVersion;
  readonly userId: string;
  readonly timestamp: string;
  readonly contentHash: string;
  readonly apiVersion: string;
  readonly signature: string;
}

/** Header names in lower case, as Node gives them. */
type Headers = Readonly<Record<string, string | string[] | undefined>>;

const MAX_REQUEST_SKEW_SECONDS = 900;
const PIECE_LENGTH = 60;
/** Enough for an 8192-bit key. */
const MAX_PIECES = 24;
const DIGESTS = { "1.0": "sha1", "1.1": "sha1", "1.3": "sha256" } as const;

export function isChefSigned(headers: Headers): boolean {
  return Object.keys(headers).some(
    (name) => name.startsWith("x-ops-") && name !== "x-ops-server-api-version",
  );
}

export function readChefSignature(headers: Headers): ChefSignature {
  const required = ["Sign", "Userid", "Timestamp", "Content-Hash", "Authorization-1"];
  const header = (name: string): string => String(headers[`x-ops-${name.toLowerCase()}`] ?? "");
  const missing = required.filter((name) => header(name) === "").map((name) => `X-Ops-${name}`);
  if (missing.length > 0) {
    throw new Refusal("invalid", `Missing signature headers: ${missing.join(", ")}.`);
  }

  const clause = (name: string): string | undefined =>
    new RegExp(`(?:^|;) ?${name}=([^; ]*)`, "i").exec(header("Sign"))?.[1]?.toLowerCase();
  const version = clause("version");
  if (version !== "1.0" && version !== "1.1" && version !== "1.3") {
    throw new Refusal("invalid", "X-Ops-Sign must name version 1.0, 1.1 or 1.3.");
  }
  if ((clause("algorithm") ?? DIGESTS[version]) !== DIGESTS[version]) {
    throw new Refusal("invalid", `Signing version ${version} uses algorithm ${DIGESTS[version]}.`);
  }
  const timestamp = header("Timestamp");
  if (!/^\d{4}-\d\d-\d\dT/.test(timestamp) || Number.isNaN(Date.parse(timestamp))) {
    throw new Refusal("invalid", "X-Ops-Timestamp must look like 2024-01-15T12:00:00Z.");
  }

  let signature = "";
  for (let n = 1; n <= MAX_PIECES && header(`Authorization-${n}`) !== ""; n++) {
    signature += header(`Authorization-${n}`);
  }
  return {
    version,
    userId: header("Userid"),
    timestamp,
    contentHash: header("Content-Hash"),
    apiVersion: header("Server-API-Version") || "0",
    signature,
  };
}

/** Returns the one of `keys` that signed this very request about now, or refuses with the cause. */
export function verifyChefSignature(
  request: SignableRequest,
  signed: ChefSignature,
  keys: readonly string[],
  now: number,
): string {
  const skew = Math.round((Date.parse(signed.timestamp) - now) / 1000);
  if (Math.abs(skew) > MAX_REQUEST_SKEW_SECONDS) {
    throw new Refusal("unauthenticated", describeSkew(skew, MAX_REQUEST_SKEW_SECONDS));
  }
  if (request.body) {
    const check = bodyCheck(signed);
    check.update(request.body);
    check.finish();
  }
  const text = canonicalText(request, signed);
  const signedBy = (key: string): boolean =>
    signed.version === "1.3"
      ? verify("sha256", Buffer.from(text), key, Buffer.from(signed.signature, "base64"))
      : verifyRaw(key, text, signed.signature);
  const key = keys.find(signedBy);
  if (key === undefined) {
    throw new Refusal(
      "unauthenticated",
      `Wrong key: the signature does not match the key registered for ${signed.userId}.`,
    );
  }
  return key;
}

export function bodyCheck({ version, contentHash }: ChefSignature) {
  const hash = createHash(DIGESTS[version]);
  return {
    update: (bytes: Uint8Array): unknown => hash.update(bytes),
    finish(): void {
      if (hash.digest("base64") === contentHash) return;
      throw new Refusal("unauthenticated", "X-Ops-Content-Hash does not match the request's body.");
    },
  };
}

/** @param skew Seconds by which the sender's clock is ahead of the server's. */
export function describeSkew(skew: number, allowed: number): string {
  const offset = `${Math.abs(skew)} s ${skew > 0 ? "ahead of" : "behind"}`;
  return `Clock skew: the sender's clock is ${offset} the server's; ${allowed} s is allowed.`;
}

export function signChefRequest(
  request: SignableRequest,
  signer: { userId: string; key: KeyObject; version: SigningVersion },
  now: number,
): Record<string, string> {
  const { userId, key, version } = signer;
  const timestamp = new Date(now).toISOString().replace(/\.\d+Z$/, "Z");
  const contentHash = request.contentHash ?? digest(version, request.body ?? "");
  const text = canonicalText(request, { version, userId, timestamp, contentHash, apiVersion: "0" });
  const signature =
    version === "1.3"
      ? sign("sha256", Buffer.from(text), key).toString("base64")
      : signRaw(key, text);

  const headers: Record<string, string> = {
    "x-ops-sign": `algorithm=${DIGESTS[version]};version=${version};`,
    "x-ops-userid": userId,
    "x-ops-timestamp": timestamp,
    "x-ops-content-hash": contentHash,
  };
  for (let at = 0; at < signature.length; at += PIECE_LENGTH) {
    headers[`x-ops-authorization-${at / PIECE_LENGTH + 1}`] = signature.slice(
      at,
      at + PIECE_LENGTH,
    );
  }
  return headers;
}

function canonicalText(request: SignableRequest, signed: Omit<ChefSignature, "signature">): string {
  const { version, userId, timestamp, contentHash, apiVersion } = signed;
  const path = request.url
    .replace(/\?.*/s, "")
    .replace(/\/+/g, "/")
    .replace(/(?<=.)\/$/, "");
  const method = `Method:${request.method.toUpperCase()}`;
  const content = `X-Ops-Content-Hash:${contentHash}`;
  const time = `X-Ops-Timestamp:${timestamp}`;
  if (version === "1.3") {
    const user = `X-Ops-UserId:${userId}`;
    const api = `X-Ops-Server-API-Version:${apiVersion}`;
    return [method, `Path:${path}`, content, "X-Ops-Sign:version=1.3", time, user, api].join("\n");
  }
  const user = `X-Ops-UserId:${version === "1.1" ? digest(version, userId) : userId}`;
  return [method, `Hashed Path:${digest(version, path)}`, content, time, user].join("\n");
}

function digest(version: SigningVersion, data: string | Uint8Array): string {
  return createHash(DIGESTS[version]).update(data).digest("base64");
}
