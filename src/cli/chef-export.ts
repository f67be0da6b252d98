import type { Labels } from "../wire/names";
import { isRecord } from "../wire/text";

/** What an export says about one name. Several documents may each add a part. */
export interface Exported {
  readonly kind: "user" | "node";
  readonly name: string;
  readonly publicKeys: readonly string[];
  readonly labels?: Labels;
  /** Why it must not be imported. */
  readonly unfit?: string;
}

/** Where a document was found, for what the document itself does not say. */
export interface Origin {
  /** The directories above the file, the nearest first. */
  readonly folders: readonly string[];
  readonly baseName: string;
}

type Json = Record<string, unknown>;

/**
 * Reads what `knife download`, `knife client|user|node show`, `knife client|user key show`,
 * `knife search` and `knife raw` print as JSON. Returns nothing for any other document.
 */
export function readChefExport(json: unknown, origin: Origin): Exported[] {
  const rows = isRecord(json) && Array.isArray(json.rows) ? json.rows : json;
  return (Array.isArray(rows) ? rows : [rows])
    .filter(isRecord)
    .flatMap((row) => read(row, origin) ?? []);
}

function read(json: Json, { folders, baseName }: Origin): Exported | undefined {
  const [folder, above] = folders.map((name) => name.toLowerCase());
  const key = text(json.public_key) ?? text(json.certificate);
  const publicKeys = key === undefined ? [] : [key];

  // A key's `name` is the key's own, such as "default".
  if ("expiration_date" in json) {
    const ofUser = "user" in json || above === "user_keys";
    const inFolder = above === "user_keys" || above === "client_keys" ? folders[0] : undefined;
    const name = text(json.client) ?? text(json.user) ?? inFolder;
    if (name === undefined) return undefined;
    const expired = json.expired === true || Date.parse(String(json.expiration_date)) < Date.now();
    return { kind: ofUser ? "user" : "node", name, publicKeys: expired ? [] : publicKeys };
  }

  const name = text(json.username) ?? text(json.clientname) ?? text(json.name) ?? baseName;
  const type = text(json.chef_type);
  if (type !== undefined && !["node", "client", "user"].includes(type)) return undefined;
  if ("username" in json || "email" in json || type === "user" || folder === "users") {
    return { kind: "user", name, publicKeys };
  }
  if (type === "client" || key !== undefined || "validator" in json || folder === "clients") {
    const unfit = json.validator === true ? "it is a validator, not a node" : undefined;
    return { kind: "node", name, publicKeys, unfit };
  }
  const isNode =
    type === "node" || folder === "nodes" || "chef_environment" in json || "normal" in json;
  return isNode ? { kind: "node", name, publicKeys: [], labels: labelsOf(json) } : undefined;
}

function labelsOf(node: Json): Labels {
  const automatic = isRecord(node.automatic) ? node.automatic : {};
  const normal = isRecord(node.normal) ? node.normal : {};
  const inRunList = (kind: string): string[] =>
    texts(node.run_list).flatMap((item) => new RegExp(`^${kind}\\[(.+)\\]$`).exec(item)?.[1] ?? []);
  const distinct = (...lists: string[][]): string[] => [...new Set(lists.flat())];
  return {
    // The run list has only the top roles. A node that has converged lists the nested ones too.
    role: distinct(inRunList("role"), texts(automatic.roles), texts(node.roles)),
    recipe: distinct(inRunList("recipe"), texts(automatic.recipes)),
    run_list: texts(node.run_list),
    fqdn: texts([automatic.fqdn]),
    tag: distinct(texts(normal.tags), texts(node.tags)),
    chef_environment: [text(node.chef_environment) ?? "_default"],
    policy_name: texts([node.policy_name]),
    policy_group: texts([node.policy_group]),
    ...(text(automatic.platform) && { platform: texts([automatic.platform]) }),
  };
}

function text(value: unknown): string | undefined {
  return typeof value === "string" && value.trim() !== "" ? value.trim() : undefined;
}

function texts(value: unknown): string[] {
  return Array.isArray(value) ? value.flatMap((item) => text(item) ?? []) : [];
}
