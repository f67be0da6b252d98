import path from "node:path";
import { canonicalKey, isRecord } from "../wire/text";
import { reading, readJson } from "./files";

/** Tells a client where the server is and who the user is. */
export interface Profile {
  readonly url: string;
  readonly org: string;
  readonly user: string;
  readonly token?: string;
  /** An RSA key, which signs Chef requests and belongs to `certFile`. */
  readonly keyFile?: string;
  readonly certFile?: string;
  readonly caFile?: string;
  /** The authority itself, in PEM, so that a profile can be one file. */
  readonly ca?: string;
  readonly accessKey?: string;
  readonly secretKey?: string;
}

const REQUIRED = ["url", "org", "user"] as const;
const PATHS = ["keyFile", "certFile", "caFile"] as const;
const KEYS = [...REQUIRED, ...PATHS, "token", "ca", "accessKey", "secretKey"] as const;

/** Checked by hand, because every CLI command pays for what this loads. */
export function readProfile(file: string): Profile {
  const json = readJson(file);
  return reading(file, () => {
    if (!isRecord(json)) throw new Error("a profile is a JSON object");
    const fields: Partial<Record<keyof Profile, string>> = {};
    for (const [spelling, value] of Object.entries(json)) {
      const key = KEYS.find((known) => canonicalKey(known) === canonicalKey(spelling));
      if (key === undefined || value === null) continue;
      if (typeof value !== "string") throw new Error(`${key} must be text`);
      if (value.trim() !== "") fields[key] = value.trim();
    }
    for (const key of PATHS) fields[key] &&= path.resolve(path.dirname(file), fields[key]);

    const { url, org, user } = fields;
    if (!url || !org || !user)
      throw new Error(`${REQUIRED.find((key) => !fields[key])} is missing`);
    if (!fields.token && !fields.keyFile) throw new Error("it needs a token or a keyFile");
    return { ...fields, url, org, user };
  });
}
