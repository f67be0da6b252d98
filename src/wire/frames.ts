import { createHash, createHmac, type KeyObject } from "node:crypto";
import { signRaw, verifyRaw } from "./rsa";
import { isRecord } from "./text";
import { sameText } from "./tokens";

/** A ZeroMQ message is two frames: a header with a signature, and the JSON that it signs (7.1). */
export type Frames = [header: string, body: string];

export type MessageBody = Readonly<Record<string, unknown>>;

export interface SignedMessage {
  readonly version: 1 | 2;
  readonly method: "rsa2048_sha1" | "hmac_sha256";
  readonly signature: string;
  readonly bytes: Buffer;
  /** Not to be believed before `verifyMessage`. */
  readonly body: MessageBody;
  /** The body's timestamp, in milliseconds since the epoch. */
  readonly sentAt: number;
}

const MAX_HEADER_BYTES = 2048;
/** For messages from nodes. */
export const MAX_BODY_BYTES = 256 * 1024;
export const MAX_MESSAGE_SKEW_SECONDS = 300;

/** Nearly every message has this one, with its signature in the one spelling that 32 bytes have. */
const USUAL_HEADER =
  /^Version:2\.0;SigningMethod:hmac_sha256;Signature:([A-Za-z0-9+/]{42}[AEIMQUYcgkosw048]=)$/;

export class MalformedMessage extends Error {}

export function readMessage(frames: readonly Buffer[], maxBody = MAX_BODY_BYTES): SignedMessage {
  const [header, bytes] = frames;
  if (!header || !bytes || frames.length !== 2) {
    throw new MalformedMessage(`a message has 2 frames, not ${frames.length}`);
  }
  if (header.length > MAX_HEADER_BYTES) {
    throw new MalformedMessage(`the header is over ${MAX_HEADER_BYTES} bytes`);
  }
  if (bytes.length > maxBody) throw new MalformedMessage(`the body is over ${maxBody} bytes`);

  const { version, method, signature } = readHeader(header.toString("latin1"));
  let body: unknown;
  try {
    body = JSON.parse(bytes.toString());
  } catch {
    throw new MalformedMessage("the body is not JSON");
  }
  if (!isRecord(body)) throw new MalformedMessage("the body is not a JSON object");
  // 7.1.2 asks for ISO 8601 and 7.2 for RFC 1123; this reads both.
  const sentAt = typeof body.timestamp === "string" ? Date.parse(body.timestamp) : NaN;
  if (Number.isNaN(sentAt)) throw new MalformedMessage("the body has no readable timestamp");
  return { version, method, signature, bytes, body, sentAt };
}

function readHeader(header: string): Pick<SignedMessage, "version" | "method" | "signature"> {
  const usual = USUAL_HEADER.exec(header)?.[1];
  if (usual) return { version: 2, method: "hmac_sha256", signature: usual };

  const clauses = new Map<string, string>();
  for (const clause of header.split(";")) {
    const colon = clause.indexOf(":");
    if (colon > 0) clauses.set(clause.slice(0, colon).trim(), clause.slice(colon + 1).trim());
  }

  const major = /^([12])\.\d+(\.\d+)?$/.exec(clauses.get("Version") ?? "")?.[1];
  if (major === undefined) throw new MalformedMessage("the header's Version is not 1.x or 2.x");
  const version = major === "1" ? 1 : 2;
  const method = clauses.get("SigningMethod") ?? "rsa2048_sha1";
  if (method !== "rsa2048_sha1" && (method !== "hmac_sha256" || version === 1)) {
    throw new MalformedMessage(`the header's SigningMethod does not exist in version ${version}`);
  }
  const text = clauses.get("Signature") ?? clauses.get("SignedChecksum") ?? clauses.get("Checksum");
  if (!text) throw new MalformedMessage("the header has no signature");
  // One spelling for each signature, or a replay could pass for a new message by respelling it.
  return { version, method, signature: Buffer.from(text, "base64").toString("base64") };
}

export function verifyMessage(
  { method, bytes, signature }: SignedMessage,
  keys: { readonly rsa?: readonly KeyObject[]; readonly session?: Buffer },
): boolean {
  if (method === "hmac_sha256") {
    return keys.session !== undefined && sameText(hmac(keys.session, bytes), signature);
  }
  const text = checksum(bytes);
  return keys.rsa?.some((key) => verifyRaw(key, text, signature)) ?? false;
}

export function signWithRsa(body: MessageBody, key: KeyObject, version: 1 | 2): Frames {
  const json = JSON.stringify(body);
  const signature = signRaw(key, checksum(json));
  return version === 1
    ? [`Version:1.0;Checksum:${signature}`, json]
    : [`Version:2.0;SigningMethod:rsa2048_sha1;Signature:${signature}`, json];
}

export function signWithSession(body: MessageBody, session: Buffer): Frames {
  const json = JSON.stringify(body);
  return [`Version:2.0;SigningMethod:hmac_sha256;Signature:${hmac(session, json)}`, json];
}

export function httpDate(time: number | string): string {
  return new Date(time).toUTCString();
}

function checksum(json: string | Buffer): string {
  return createHash("sha1").update(json).digest("base64");
}

function hmac(key: Buffer, json: string | Buffer): string {
  return createHmac("sha256", key).update(json).digest("base64");
}

/** Reads a body's fields one by one, which is cheap enough for every heartbeat. */
export function textIn(body: MessageBody, field: string, most = 1024): string | undefined {
  const value = body[field];
  return typeof value === "string" && value !== "" ? value.slice(0, most) : undefined;
}

export function numberIn(body: MessageBody, field: string): number | undefined {
  const value = body[field];
  return typeof value === "number" && Number.isFinite(value) ? value : undefined;
}
