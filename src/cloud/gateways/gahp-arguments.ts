import { existsSync } from "node:fs";
import type { z } from "zod";
import { readBytes, readText } from "../../config/files";
import { describeProblems } from "../../wire/schemas";
import { customDataFrom, MAX_CUSTOM_DATA_FILE_BYTES } from "../../wire/custom-data";

/** The `key=value` arguments of section 3.5.2, as the fields that the server's own routes take. */

const FIELDS = {
  name: "name",
  location: "location",
  size: "size",
  image: "image",
  osType: "os_type",
  dataDisks: "data_disks",
  adminUsername: "admin_username",
  key: "key",
  vnetName: "vnet_name",
  vnetRGName: "vnet_rg_name",
  subnetName: "subnet_name",
  publicIPAddress: "public_ip_address",
  customData: "custom_data_base64",
  tag: "tags",
  nodecount: "node_count",
  schedule: "delete_at",
  deletionjob: "deletionjob",
  keyvaultname: "key_vault.name",
  vaultkey: "key_vault.secret",
  keyvaultrg: "key_vault.group",
};

const FIELD_OF = new Map(Object.entries(FIELDS).map(([key, field]) => [key.toLowerCase(), field]));

/** At the first equals sign only. */
const split = (text: string): [string, string] => {
  const [, key = "", value = ""] = /^([^=]*)=?(.*)$/s.exec(text) ?? [];
  return [key, value];
};

const wholeOrText = (text: string): unknown => (/^\s*\d+\s*$/.test(text) ? Number(text) : text);

const CONVERT: Readonly<Record<string, (text: string) => unknown>> = {
  node_count: wholeOrText,
  data_disks: (text) => text.split(",").map(wholeOrText),
  key: (text) =>
    existsSync(text) || (text.includes("/") && !text.startsWith("ssh-")) ? keyIn(text) : text,
  custom_data_base64: (text) =>
    (existsSync(text)
      ? customDataFrom(readBytes(text, MAX_CUSTOM_DATA_FILE_BYTES))
      : Buffer.from(text)
    ).toString("base64"),
  delete_at(text) {
    if (!/^\d{12}$/.test(text)) throw new Error("schedule: must be YYYYMMDDhhmm, in UTC.");
    return text.replace(/(....)(..)(..)(..)(..)/, "$1-$2-$3T$4:$5:00Z");
  },
};

/** What a file holds must never become a password. */
function keyIn(file: string): string {
  if (!existsSync(file)) throw new Error("key: looks like a path, and there is no such file.");
  const text = readText(file).trim();
  if (!text.startsWith("ssh-"))
    throw new Error(`key: ${file} does not hold an RSA or Ed25519 public key in OpenSSH's form.`);
  return text;
}

export function readArguments<Schema extends z.ZodType>(
  schema: Schema,
  args: readonly string[],
): z.output<Schema> {
  const fields = new Map<string, unknown>();
  const tags: [string, string][] = [];
  for (const [key, value] of args.filter((arg) => arg !== "NULL").map(split)) {
    const field = FIELD_OF.get(key.toLowerCase());
    if (field === undefined) throw new Error(`${key.slice(0, 40)}: is not a known key.`);
    if (value === "NULL") continue;
    if (fields.has(field)) throw new Error(`${key}: is given twice.`);
    if (field === "tags") tags.push(split(value));
    else fields.set(field, CONVERT[field] ? CONVERT[field](value) : value);
  }
  if (new Set(tags.map(([name]) => name)).size < tags.length)
    throw new Error("tag: a name is given twice.");
  const deletes =
    fields.has("deletionjob") && !/^(false|no|0)$/i.test(String(fields.get("deletionjob")));
  if (deletes !== fields.has("delete_at"))
    throw new Error("deletionjob and schedule must be given together.");
  fields.delete("deletionjob");

  const vault = [...fields].filter(
    ([field]) => field.startsWith("key_vault.") && fields.delete(field),
  );
  if (vault.length > 0)
    fields.set(
      "key_vault",
      Object.fromEntries(vault.map(([field, value]) => [field.replace(/.*\./, ""), value])),
    );
  if (tags.length > 0) fields.set("tags", Object.fromEntries(tags));
  return checked(schema, Object.fromEntries(fields));
}

/** Its errors name the keys as the protocol spells them. */
export function checked<Schema extends z.ZodType>(
  schema: Schema,
  fields: object,
): z.output<Schema> {
  const result = schema.safeParse(fields);
  if (result.success) return result.data;
  const problems = Object.entries(FIELDS).reduce(
    (text, [key, field]) => text.replace(new RegExp(`(^|; )${field}(\\.\\d+)?:`, "g"), `$1${key}:`),
    describeProblems(result.error),
  );
  throw new Error(`${problems.replace(/(^|; )key_vault:/, "$1keyvaultname:")}.`);
}
