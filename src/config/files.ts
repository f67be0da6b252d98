import { createPrivateKey, type KeyObject, X509Certificate } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { codeOf, messageOf } from "../core/refusal";
import { tidyPem } from "../wire/rsa";
import { decodeText, parseJson } from "../wire/text";

const MAX_TEXT_BYTES = 1024 * 1024;

const PLAIN_CAUSES: Readonly<Record<string, string>> = {
  ENOENT: "there is no such file",
  EACCES: "permission denied",
  EISDIR: "it is a directory",
};

/** Runs `read`, and names the file and the cause if it fails. */
export function reading<T>(file: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    const cause = PLAIN_CAUSES[codeOf(error) ?? ""] ?? messageOf(error);
    throw new Error(`Cannot read ${file}: ${cause}`, { cause: error });
  }
}

/** Stops at the limit, so a device or a pipe without end is refused as quickly as a large file. */
export function readBytes(file: string, most: number): Buffer {
  return reading(file, () => {
    const descriptor = fs.openSync(file, "r");
    try {
      const parts: Buffer[] = [];
      for (let total = 0; total <= most;) {
        const part = Buffer.allocUnsafe(64 * 1024);
        const count = fs.readSync(descriptor, part);
        if (count === 0) return Buffer.concat(parts);
        parts.push(part.subarray(0, count));
        total += count;
      }
      throw new Error(`it is larger than ${most} bytes`);
    } finally {
      fs.closeSync(descriptor);
    }
  });
}

/** The one way to read a text file that a person may have saved. */
export function readText(file: string, most = MAX_TEXT_BYTES): string {
  const bytes = readBytes(file, most);
  return reading(file, () => decodeText(bytes));
}

export function readJson(file: string, most?: number): unknown {
  const text = readText(file, most);
  return reading(file, () => parseJson(text));
}

/** @param isText Whether the values under these keys are taken as typed, and never as numbers. */
export async function readYaml(
  file: string,
  most?: number,
  isText?: (keys: readonly string[]) => boolean,
): Promise<unknown> {
  const text = readText(file, most);
  try {
    // JSON is YAML too, but this reads a large file a hundred times faster.
    if (text.length > MAX_TEXT_BYTES) return JSON.parse(text);
  } catch {
    // The other parser says where.
  }
  const { isPair, parseDocument, visit } = await import("yaml");
  return reading(file, (): unknown => {
    const document = parseDocument(text, { merge: true });
    const [problem] = [...document.errors, ...document.warnings];
    // The message goes on to quote the line, which may hold a secret.
    if (problem) throw new Error(problem.message.replace(/:?\n.*/s, ""));
    if (isText) {
      visit(document, {
        Scalar(place, scalar, ancestors) {
          const keys = ancestors.filter(isPair).map(({ key }) => String(key));
          if (place !== "key" && isText(keys)) scalar.value = scalar.source ?? scalar.value;
        },
      });
    }
    return document.toJS();
  });
}

export function readPrivateKey(file: string): KeyObject {
  const text = readText(file);
  return reading(file, () => {
    if (text.includes("ENCRYPTED")) throw new Error("the key has a passphrase; remove it first");
    try {
      return createPrivateKey(tidyPem(text));
    } catch {
      throw new Error("it is not a private key in PEM form");
    }
  });
}

export function readCertificates(file: string): [X509Certificate, ...X509Certificate[]] {
  const pem = tidyPem(readText(file));
  return reading(file, () => {
    const blocks = pem.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? [];
    const [first, ...others] = blocks.map((block) => new X509Certificate(block));
    if (!first) throw new Error("it holds no certificate in PEM form");
    return [first, ...others];
  });
}

/** Replaces a file whole or not at all, even across a power cut. Only its owner may read it. */
export function writeFile(file: string, content: string, mode = 0o600): void {
  const directory = path.dirname(file);
  fs.mkdirSync(directory, { recursive: true, mode: 0o700 });
  const draft = `${file}.${process.pid}.tmp`;
  fs.rmSync(draft, { force: true });
  fs.writeFileSync(draft, content, { mode, flag: "wx", flush: true });
  fs.renameSync(draft, file);
  const descriptor = fs.openSync(directory, "r");
  try {
    fs.fsyncSync(descriptor);
  } finally {
    fs.closeSync(descriptor);
  }
}

export function writeJson(file: string, value: unknown, mode?: number): void {
  writeFile(file, `${JSON.stringify(value, null, 2)}\n`, mode);
}
