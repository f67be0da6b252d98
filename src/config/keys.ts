import { generateKeyPair, type KeyObject } from "node:crypto";
import { existsSync } from "node:fs";
import { promisify } from "node:util";
import { readPrivateKey, writeFile } from "./files";

export function privatePem(key: KeyObject): string {
  return key.export({ type: "pkcs8", format: "pem" }).toString();
}

/** Reads the private key in `file`, or makes one there. */
export async function ensureKey(
  file: string,
  type: "rsa" | "ec",
  modulusLength = 2048,
): Promise<KeyObject> {
  if (existsSync(file)) return readPrivateKey(file);
  const generate = promisify(generateKeyPair);
  const { privateKey } = await (type === "rsa"
    ? generate("rsa", { modulusLength })
    : generate("ec", { namedCurve: "P-256" }));
  writeFile(file, privatePem(privateKey));
  return privateKey;
}
