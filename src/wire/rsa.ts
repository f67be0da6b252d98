import { createPublicKey, type KeyObject, privateEncrypt, publicDecrypt } from "node:crypto";

/** Chef's older signatures: the text itself under the private-key operation, with no hash. */
export function signRaw(key: KeyObject, text: string): string {
  return privateEncrypt(key, Buffer.from(text)).toString("base64");
}

export function verifyRaw(key: KeyObject | string, text: string, signature: string): boolean {
  try {
    return publicDecrypt(key, Buffer.from(signature, "base64")).equals(Buffer.from(text));
  } catch {
    return false;
  }
}

export function publicPem(key: KeyObject): string {
  const publicKey = key.type === "public" ? key : createPublicKey(key);
  return publicKey.export({ type: "spki", format: "pem" }).toString();
}

/** Repairs what pasting does to PEM: indentation, blank lines, lost or escaped line breaks. */
export function tidyPem(text: string): string {
  const blocks = text.matchAll(/-----BEGIN ([A-Z0-9 ]{1,40})-----([^-]*)-----END \1-----/g);
  const tidy = [...blocks].map(([, label, body = ""]) => {
    const lines = body.replace(/\\[rn]|\s/g, "").match(/.{1,64}/g) ?? [];
    return [`-----BEGIN ${label}-----`, ...lines, `-----END ${label}-----\n`].join("\n");
  });
  return tidy.length > 0 ? tidy.join("") : text;
}

/** Reads an RSA public key or certificate, and returns the key in one canonical form. */
export function normalisePublicKey(text: string): string {
  if (text.includes("PRIVATE KEY")) throw new Error("is a private key; send only the public key");
  let key: KeyObject;
  try {
    key = createPublicKey(tidyPem(text));
  } catch {
    throw new Error("is not a public key or certificate in PEM form");
  }
  const bits = key.asymmetricKeyDetails?.modulusLength ?? 0;
  if (key.asymmetricKeyType !== "rsa" || bits < 2048 || bits > 8192) {
    throw new Error("must be an RSA key of 2048 to 8192 bits");
  }
  return publicPem(key);
}
