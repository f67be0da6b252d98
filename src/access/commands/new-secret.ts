import { randomBytes } from "node:crypto";
import { hashSecret } from "../../wire/tokens";

/** The secret goes to its holder, once. The id and the hash go to the log. */
export function newSecret(): { id: string; secret: string; hash: string } {
  const secret = randomBytes(32).toString("base64url");
  return { id: randomBytes(6).toString("hex"), secret, hash: hashSecret(secret) };
}
