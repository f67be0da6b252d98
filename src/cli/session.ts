import { existsSync } from "node:fs";
import type { Command } from "commander";
import { ApiClient, parseServerUrl, type RequestOptions } from "../client/api-client";
import { readCertificates, reading, readPrivateKey, readText } from "../config/files";
import { adminProfileIn, defaultDataDir, devPointerFile } from "../config/locations";
import { type Profile, readProfile } from "../config/profile";
import { everyItem, type Page } from "../core/page";
import { route } from "../wire/paths";

const PAGE_SIZE = 5000;

/** The API, as one profile's user and within that user's organisation. */
export class Session {
  readonly api: ApiClient;
  /** The start of every path within the organisation. */
  readonly base: string;

  constructor(readonly profile: Profile) {
    const { url, org, user: name, token, keyFile = "" } = profile;
    const credentials = token === undefined ? { name, key: readPrivateKey(keyFile) } : { token };
    this.api = new ApiClient({ url, credentials, ca: this.authority });
    this.base = route`/api/v1/organizations/${org}`;
  }

  static of(program: Command): Session {
    const file = program.opts<{ profile?: string }>().profile ?? findProfile();
    const profile = readProfile(file);
    const url = reading(file, () => {
      try {
        return parseServerUrl(profile.url);
      } catch {
        throw new Error("url must start with https:// or http://");
      }
    });
    return new Session({ ...profile, url });
  }

  get authority(): string | undefined {
    const { ca, caFile } = this.profile;
    return caFile === undefined ? ca : readCertificates(caFile).join("");
  }

  call<Answer = void>(method: string, path: string, options?: RequestOptions): Promise<Answer> {
    return this.api.json<Answer>(method, this.base + path, options);
  }

  all<Item>(path: string, query?: RequestOptions["query"]): Promise<Item[]> {
    return everyItem((after) =>
      this.call<Page<Item>>("GET", path, { query: { ...query, limit: PAGE_SIZE, after } }),
    );
  }
}

export function findProfile(): string {
  const { MUSTER_PROFILE: named, MUSTER_DATA_DIR: dataDir } = process.env;
  if (named) return named;
  const pointer = devPointerFile();
  const ofDev = existsSync(pointer) ? [readText(pointer).trim()] : [];
  const ofDefault = adminProfileIn(defaultDataDir());
  const found = (dataDir ? [ofDefault, ...ofDev] : [...ofDev, ofDefault]).find(existsSync);
  if (found !== undefined) return found;
  throw new Error(
    "Found no server. Start one with `muster dev`, or set MUSTER_PROFILE to a profile.",
  );
}
