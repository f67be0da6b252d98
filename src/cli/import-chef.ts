import fs from "node:fs";
import path from "node:path";
import type { UserView } from "../access/gateways/views";
import { ApiError, isTransient } from "../client/api-client";
import { reading, readJson } from "../config/files";
import { inParallel } from "../core/in-parallel";
import { messageOf } from "../core/refusal";
import { route } from "../wire/paths";
import { normalisePublicKey } from "../wire/rsa";
import { counted } from "../wire/words";
import type { JsonOption } from "./arguments";
import { type Exported, readChefExport } from "./chef-export";
import type { Session } from "./session";
import { labelList, printable, printJson, printList } from "./terminal";

export interface ImportFlags extends JsonOption {
  readonly role: string;
  readonly replaceKeys?: boolean;
  readonly dryRun?: boolean;
}

interface Result {
  readonly kind: string;
  readonly name: string;
  readonly result: "imported" | "skipped" | "failed";
  readonly reason?: string;
}

/** A search's result with every attribute of some thousands of nodes. */
const MAX_FILE_BYTES = 500 * 1024 * 1024;
const REQUESTS_AT_ONCE = 8;

/** Parts of a Chef repository that hold no keys or nodes, though their items can look so. */
const OTHER_FOLDERS = new Set(
  "acls containers cookbooks cookbook_artifacts data_bags environments groups policies policy_groups roles".split(
    " ",
  ),
);

/** Reads every file before it changes anything. Resolves with whether nothing failed. */
export async function importChef(
  connect: () => Session,
  paths: string[],
  flags: ImportFlags,
): Promise<boolean> {
  const entries = merge(paths.flatMap(readPath));
  if (flags.dryRun) {
    printList(entries, flags.json, {
      KIND: ({ kind }) => kind,
      NAME: ({ name }) => name,
      KEYS: ({ publicKeys }) => publicKeys.length,
      LABELS: ({ labels = {}, unfit }) => (unfit ? `(${unfit})` : labelList(labels)),
    });
    return true;
  }

  const session = connect();
  const results: Result[] = [];
  await inParallel(entries, REQUESTS_AT_ONCE, async (entry) => {
    results.push({
      kind: entry.kind,
      name: entry.name,
      ...(await importOne(session, entry, flags)),
    });
  });
  if (flags.json) printJson(results);
  else report(results);
  return results.every(({ result }) => result !== "failed");
}

function readPath(given: string): Exported[] {
  const isDirectory = reading(given, () => fs.statSync(given).isDirectory());
  const found = (isDirectory ? jsonFilesIn(given) : [given]).flatMap((file) => {
    const { dir, name: baseName } = path.parse(path.resolve(file));
    const folders = dir.split(path.sep).reverse();
    return readChefExport(readJson(file, MAX_FILE_BYTES), { folders, baseName });
  });
  if (found.length === 0) throw new Error(`Found no Chef client, user or node in ${given}.`);
  return found;
}

function jsonFilesIn(directory: string): string[] {
  return fs.readdirSync(directory, { withFileTypes: true }).flatMap((entry) => {
    const file = path.join(directory, entry.name);
    if (entry.name.startsWith(".") || OTHER_FOLDERS.has(entry.name)) return [];
    if (entry.isDirectory()) return jsonFilesIn(file);
    return /\.json$/i.test(entry.name) ? [file] : [];
  });
}

/** A client holds the key, and the node of the same name holds the roles and tags. */
function merge(entries: readonly Exported[]): Exported[] {
  const merged = new Map<string, Exported>();
  for (const entry of entries) {
    const id = `${entry.kind} ${entry.name}`;
    const earlier = merged.get(id);
    const keys = entry.publicKeys.map((key) => {
      try {
        return normalisePublicKey(key);
      } catch (error) {
        throw new Error(`The key of ${id} ${messageOf(error)}.`, { cause: error });
      }
    });
    merged.set(id, {
      ...entry,
      publicKeys: [...new Set([...(earlier?.publicKeys ?? []), ...keys])],
      labels: entry.labels ?? earlier?.labels,
      unfit: entry.unfit ?? earlier?.unfit,
    });
  }
  return [...merged.values()];
}

async function importOne(
  session: Session,
  entry: Exported,
  flags: ImportFlags,
): Promise<Pick<Result, "result" | "reason">> {
  if (entry.unfit) return { result: "skipped", reason: entry.unfit };
  const keyless = entry.publicKeys.length === 0;
  const noKey = { result: "failed", reason: "the export has no public key for it" } as const;
  if (keyless && (entry.kind === "user" || !entry.labels)) return noKey;
  try {
    await (entry.kind === "user" ? importUser : importNode)(session, entry, flags);
    return { result: "imported" };
  } catch (error) {
    // These would be the same for every entry.
    if (!(error instanceof ApiError) || isTransient(error) || [401, 403].includes(error.status))
      throw error;
    return keyless && error.status === 404 ? noKey : { result: "failed", reason: error.message };
  }
}

async function importNode(
  session: Session,
  node: Exported,
  { replaceKeys }: ImportFlags,
): Promise<void> {
  const { name, publicKeys, labels } = node;
  if (publicKeys.length > 0) {
    const body = { name, public_keys: publicKeys, replace_keys: replaceKeys };
    await session.call("POST", "/nodes", { body });
  }
  if (labels) await session.call("PATCH", route`/nodes/${name}/labels`, { body: labels });
}

/** A user who exists keeps their role. */
async function importUser(session: Session, user: Exported, flags: ImportFlags): Promise<void> {
  const { name, publicKeys: public_keys } = user;
  const own = route`/users/${name}`;
  const existing = await session.call<UserView>("GET", own).catch((error: unknown) => {
    if (!(error instanceof ApiError && error.status === 404)) throw error;
  });
  if (!existing)
    return session.call("POST", "/users", { body: { name, role: flags.role, public_keys } });
  // Otherwise Chef's `admin` would become ours, merely by having the same name.
  const [first] = existing.public_keys;
  if (
    !flags.replaceKeys &&
    (!first || existing.public_keys.some((key) => !public_keys.includes(key)))
  ) {
    throw new ApiError(409, `The name ${name} already belongs to a user without this key.`);
  }
  await session.call("PATCH", own, { body: { public_keys } });
}

function report(results: readonly Result[]): void {
  for (const { kind, name, result, reason } of results) {
    if (reason) console.error(printable(`${kind} ${name} ${result}: ${reason}`));
  }
  const imported = (kind: string): string =>
    counted(results.filter((it) => it.kind === kind && it.result === "imported").length, kind);
  console.log(`Imported ${imported("node")} and ${imported("user")}.`);
}
