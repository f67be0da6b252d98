import { createHash, createHmac } from "node:crypto";
import { Refusal } from "../core/refusal";
import { sameText } from "./tokens";

/** Backend.AI's request signing. */

export const API_VERSION = "v4.20190615";
const VERSIONS = [
  "v1.20160915",
  "v2.20170315",
  "v3.20170615",
  "v4.20181215",
  "v4.20190115",
  "v4.20190315",
  API_VERSION,
];
/** From this version on, the body is left out of the signature. */
const WITHOUT_BODY = "v4.20181215";
const MAX_SKEW_MS = 15 * 60_000;

type Headers = Readonly<Record<string, string | string[] | undefined>>;

export interface KernelSignature {
  readonly accessKey: string;
  readonly signature: string;
  readonly hash: string;
  readonly coversBody: boolean;
  /** `YYYYMMDD`, as the date itself has it. */
  readonly day: string;
  readonly date: string;
  readonly host: string;
  readonly mediaType: string;
  readonly versionLine: string;
}

export const isKernelSigned = ({ authorization }: Headers): boolean =>
  /^(BackendAI|Sorna) /i.test(String(authorization));

const AUTHORIZATION =
  /^\w+ +signMethod=HMAC-(SHA256|SHA384|SHA512) *, *credential=([\w-]{1,64}):([0-9a-f]{1,128})$/i;
const DATE =
  /^(\d{4})-?(\d\d)-?(\d\d)[T ](\d\d):?(\d\d):?(\d\d)(?:\.\d{1,9})? ?(Z|[+-]\d\d:?\d\d)?$/i;

export function versionOf(headers: Headers): string | undefined {
  const version = (headers["x-backendai-version"] ?? headers["x-sorna-version"])?.toString();
  if (version === undefined || VERSIONS.includes(version)) return version;
  throw new Refusal("invalid", `The API version must be one of ${VERSIONS.join(", ")}.`);
}

export function readKernelSignature(headers: Headers, now: number): KernelSignature {
  const [, hash, accessKey, signature] = AUTHORIZATION.exec(String(headers.authorization)) ?? [];
  if (!hash || !accessKey || !signature) {
    const form = "BackendAI signMethod=HMAC-SHA256, credential=ACCESS_KEY:SIGNATURE";
    throw new Refusal("invalid", `Authorization must have the form ${form}.`);
  }
  const version = versionOf(headers);
  if (!version) throw new Refusal("invalid", "A signed request needs X-BackendAI-Version.");
  const date = (headers.date ?? headers["x-backendai-date"] ?? headers["x-sorna-date"])?.toString();
  const { day, time } = readDate(date ?? "");
  if (date === undefined || Number.isNaN(time)) {
    throw new Refusal("invalid", "A signed request needs a Date such as 2019-10-07T09:30:15Z.");
  }
  if (Math.abs(time - now) > MAX_SKEW_MS) {
    throw new Refusal("invalid", "The request's date is over 15 minutes from the server's clock.");
  }
  const type = String(headers["content-type"] ?? "application/octet-stream");
  const mediaType = type.replace(/;.*/s, "").trim().toLowerCase();
  return {
    accessKey,
    signature: signature.toLowerCase(),
    hash: hash.toLowerCase(),
    coversBody: version < WITHOUT_BODY && !mediaType.startsWith("multipart/"),
    day,
    date,
    host: String(headers.host ?? ""),
    mediaType,
    versionLine: `x-${headers["x-backendai-version"] ? "backendai" : "sorna"}-version:${version}`,
  };
}

function readDate(text: string): { day: string; time: number } {
  const [, year, month, day, hours, minutes, seconds, zone = "Z"] = DATE.exec(text) ?? [];
  if (year) {
    const time = Date.parse(`${year}-${month}-${day}T${hours}:${minutes}:${seconds}${zone}`);
    return { day: `${year}${month}${day}`, time };
  }
  // HTTP's own form, which is always in GMT.
  const time = /^\w{3}, \d\d \w{3} \d{4} [\d:]{8} GMT$/.test(text) ? Date.parse(text) : NaN;
  return { day: time ? new Date(time).toISOString().slice(0, 10).replaceAll("-", "") : "", time };
}

export function verifyKernelSignature(
  request: { method: string; target: string; body: Buffer },
  signed: KernelSignature,
  secret: string,
): boolean {
  const { hash, host } = signed;
  const hmac = (key: string | Buffer, text: string): Buffer =>
    createHmac(hash, key).update(text).digest();
  const body = createHash(hash)
    .update(signed.coversBody ? request.body : "")
    .digest("hex");
  // Clients sign the endpoint as configured, and HTTP libraries drop a default port from `Host`.
  const hosts = /:\d+$/.test(host) ? [host] : [host, `${host}:443`, `${host}:80`];
  return hosts.some((spelling) => {
    const lines = [
      request.method.toUpperCase(),
      request.target,
      signed.date,
      `host:${spelling}`,
      `content-type:${signed.mediaType}`,
      signed.versionLine,
      body,
    ];
    const key = hmac(hmac(secret, signed.day), spelling);
    return sameText(hmac(key, lines.join("\n")).toString("hex"), signed.signature);
  });
}
