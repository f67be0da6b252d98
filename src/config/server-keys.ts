import { createHmac, type KeyObject, randomBytes, randomUUID } from "node:crypto";
import { existsSync } from "node:fs";
import path from "node:path";
import { curveKeyPair } from "zeromq";
import { z } from "zod";
import { publicPem } from "../wire/rsa";
import { reading, readJson, writeJson } from "./files";
import { ensureKey } from "./keys";

const secretsSchema = z.object({
  format: z.literal(1),
  installation: z.string(),
  master: z.string().min(40),
  curve: z.object({ publicKey: z.string().length(40), secretKey: z.string().length(40) }),
});

/**
 * The keys by which nodes know the server. They outlast a restart, so that nodes can go on
 * without asking for a new configuration, and their messages in flight stay valid.
 */
export class ServerKeys {
  readonly publicKey: string;
  readonly curve: { readonly publicKey: string; readonly secretKey: string };
  /** A GUID that stays the same for as long as the keys do. */
  readonly installation: string;
  private readonly master: Buffer;

  private constructor(
    readonly signingKey: KeyObject,
    secrets: z.output<typeof secretsSchema>,
  ) {
    this.publicKey = publicPem(signingKey);
    this.curve = secrets.curve;
    this.installation = secrets.installation;
    this.master = Buffer.from(secrets.master, "base64");
  }

  static async load(dataDir: string): Promise<ServerKeys> {
    const signingKey = await ensureKey(path.join(dataDir, "keys", "signing.key"), "rsa");
    const file = path.join(dataDir, "keys", "secrets.json");
    if (!existsSync(file)) {
      const master = randomBytes(32).toString("base64");
      writeJson(file, { format: 1, installation: randomUUID(), master, curve: curveKeyPair() });
    }
    const secrets = secretsSchema.safeParse(readJson(file));
    return reading(file, () => {
      if (!secrets.success) throw new Error("it is damaged, or from a later version of Muster");
      return new ServerKeys(signingKey, secrets.data);
    });
  }

  /** 32 secret bytes that depend on every part given. What can be derived need not be stored. */
  derive(...parts: string[]): Buffer {
    return createHmac("sha256", this.master).update(JSON.stringify(parts)).digest();
  }
}

/** The certificate that agents and the CLI trust the server's HTTPS listener by. */
export abstract class TrustAnchor {
  abstract readonly pem: string;
  abstract readonly pin: string;
}
