import { Injectable, Logger } from "@nestjs/common";
import fs from "node:fs";
import path from "node:path";
import { readBytes, readCertificates, reading } from "../../config/files";
import { Settings } from "../../config/server-settings";
import { messageOf, Refusal } from "../../core/refusal";
import { Certificate, RevocationList } from "../../wire/certificate";
import { decodeText } from "../../wire/text";
import type { Trust } from "../domain/certificate-chain";

const CERTIFICATE_FILE = /\.(\d+|pem|crt|cer)$/i;
const REVOCATION_FILE = /\.(r\d+|crl)$/i;
const MAX_FILE_BYTES = 32 * 1024 * 1024;
const LOOK_EVERY_MS = 1000;

export interface LoadedTrust extends Trust {
  /** The installation's own authority, which is among `authorities`. */
  readonly own: Certificate;
  signersOf(vo: string): readonly Certificate[];
}

/** The configured authorities, revocation lists and VOMS signers, read again when a file changes. */
@Injectable()
export class TrustStore {
  private loaded?: { trust: LoadedTrust | Refusal; fingerprint: string; at: number };

  constructor(private readonly settings: Settings) {
    // A mistake in the configuration stops the start, and not the first caller.
    if (settings.grid.ca_dir !== undefined || Object.keys(settings.grid.vos).length > 0)
      this.read();
  }

  /** The same object for as long as nothing has changed. */
  get current(): LoadedTrust {
    if (!this.loaded || performance.now() - this.loaded.at > LOOK_EVERY_MS) {
      const fingerprint = this.fingerprint();
      const trust =
        this.loaded?.fingerprint === fingerprint ? this.loaded.trust : this.readOrRefuse();
      this.loaded = { trust, fingerprint, at: performance.now() };
    }
    if (this.loaded.trust instanceof Refusal) throw this.loaded.trust;
    return this.loaded.trust;
  }

  /** A list that cannot be read may be the one that revokes the caller. */
  private readOrRefuse(): LoadedTrust | Refusal {
    try {
      return this.read();
    } catch (error) {
      new Logger("access").error(messageOf(error));
      return new Refusal(
        "unavailable",
        "The server cannot read its trusted certificates; its log says why.",
      );
    }
  }

  private read(): LoadedTrust {
    const own = new Certificate(
      readCertificates(path.join(this.settings.data_dir, "keys", "ca.crt"))[0].raw,
    );
    const trust = { own, authorities: [own], revocations: [] as RevocationList[] };
    for (const file of this.authorityFiles()) {
      const bytes = readBytes(file, MAX_FILE_BYTES);
      reading(file, () => {
        for (const [isList, der] of blocksIn(bytes, REVOCATION_FILE.test(file))) {
          if (isList) trust.revocations.push(new RevocationList(der));
          else trust.authorities.push(new Certificate(der));
        }
      });
    }
    const signers = new Map(
      Object.entries(this.settings.grid.vos).map(([vo, { signers: files }]) => [
        vo,
        files.flatMap((file) => readCertificates(file).map(({ raw }) => new Certificate(raw))),
      ]),
    );
    return { ...trust, signersOf: (vo) => signers.get(vo) ?? [] };
  }

  private authorityFiles(): string[] {
    const directory = this.settings.grid.ca_dir;
    if (directory === undefined) return [];
    const names = reading(directory, () => fs.readdirSync(directory));
    return names
      .filter((name) => CERTIFICATE_FILE.test(name) || REVOCATION_FILE.test(name))
      .map((name) => path.join(directory, name));
  }

  private fingerprint(): string {
    try {
      const signers = Object.values(this.settings.grid.vos).flatMap((vo) => vo.signers);
      return [...this.authorityFiles(), ...signers]
        .map((file) => `${file} ${fs.statSync(file).ctimeMs}`)
        .join();
    } catch (error) {
      return messageOf(error);
    }
  }
}

/** A file is one DER value, or any number of PEM blocks. */
function blocksIn(bytes: Buffer, namedAsList: boolean): [isList: boolean, der: Buffer][] {
  if (bytes[0] === 0x30 && (bytes[1] ?? 0) > 0x80) return [[namedAsList, bytes]];
  const blocks = [
    ...decodeText(bytes).matchAll(/-----BEGIN (CERTIFICATE|X509 CRL)-----([^-]+)-----END/g),
  ];
  if (blocks.length === 0) throw new Error("it holds no certificate and no revocation list");
  return blocks.map(([, label, body = ""]) => [label === "X509 CRL", Buffer.from(body, "base64")]);
}
