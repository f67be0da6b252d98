import { createHash } from "node:crypto";
import { z } from "zod";
import { parsedBy, timeSchema } from "../../wire/schemas";

/** What a VM or a scale set is to be. Every value ends up in a URL or a script, so each has a pattern. */

export const MAX_INSTANCES = 1000;
const MAX_CUSTOM_DATA_BYTES = 65_535;
/** Of Azure's 50, the rest are ours. */
const MAX_TAGS = 44;

const like = (pattern: RegExp, what: string) => z.string().regex(pattern, `must be ${what}`);
const RESOURCE = "/subscriptions/[\\w-]+/resourceGroups/[\\w.()-]*[\\w()-]/providers";
const PART = "[a-z0-9][\\w.-]{0,79}";
const idOf = (path: string): RegExp => new RegExp(`^${RESOURCE}/${path}$`, "i");

export const machineName = like(
  /^[a-z0-9]([\w.-]{0,62}\w)?$/i,
  "up to 64 letters, digits and _ . -, from a letter or digit, and not end in . or -",
);
export const instanceCount = z
  .int({ error: `must be a whole number from 0 to ${MAX_INSTANCES}` })
  .min(0)
  .max(MAX_INSTANCES);
const groupName = like(/^[\w.()-]{0,89}[\w()-]$/, "a resource group's name");

const ALIASES = new Map([
  ["linux-ubuntu-latest", "Canonical:ubuntu-24_04-lts:server:latest"],
  ["windows-server-latest", "MicrosoftWindowsServer:WindowsServer:2022-datacenter-g2:latest"],
]);

export interface Image {
  /** Without a signature in its URL. */
  readonly text: string;
  readonly reference?: Readonly<Record<string, string | undefined>>;
  readonly vhd?: string;
}

function parseImage(given: string): Image {
  const text = ALIASES.get(given.toLowerCase()) ?? given;
  if (/^https:\/\/\S+$/i.test(text)) return { text: text.replace(/\?.*/, ""), vhd: text };
  if (idOf("Microsoft\\.Compute/(images|galleries)/[\\w./-]+").test(text))
    return { text, reference: { id: text } };
  if (/^\/SharedGalleries\/[\w./-]+$/i.test(text))
    return { text, reference: { sharedGalleryImageId: text } };
  if (/^\/CommunityGalleries\/[\w./-]+$/i.test(text))
    return { text, reference: { communityGalleryImageId: text } };
  const [publisher, offer, sku, version] = text.split(":");
  if (/^[\w.-]+(:[\w.-]+){3}$/.test(text))
    return { text, reference: { publisher, offer, sku, version } };
  throw new Error(
    `must be publisher:offer:sku:version, an image's id, a VHD's https URL, or ${[...ALIASES.keys()].join(" or ")}`,
  );
}

const RESERVED_USERS =
  /^(root|admin[12]?|administrator|user[1-5]?|test[1-3]?|guest|a|adm|backup|console|owner|server|sql|support|sys)$/i;

const shared = {
  name: machineName,
  location: z
    .string()
    .transform((text) => text.replaceAll(" ", "").toLowerCase())
    .pipe(like(/^[a-z0-9]{1,64}$/, "a region, such as centralus")),
  size: like(/^[\w-]{1,64}$/, "a size, such as Standard_D2s_v5"),
  image: z.string().max(2048).transform(parsedBy(parseImage)),
  os_type: z
    .string()
    .toLowerCase()
    .pipe(z.enum(["linux", "windows"], { error: "must be Linux or Windows" }))
    .optional(),
  data_disks: z
    .array(z.int({ error: "must be whole GB from 1 to 32767" }).min(1).max(32_767))
    .max(64)
    .default([]),
  admin_username: like(/^[a-z_][\w.-]{0,31}$/i, "a user's name")
    .refine((name) => !RESERVED_USERS.test(name), "is reserved by Azure")
    .default("azureuser"),
  /** A public key's text, or a password. */
  key: z
    .string()
    .min(1)
    .max(16_384)
    .transform((text) => (/^\s*ssh-/.test(text) ? text.trim() : text))
    .optional(),
  vnet_name: z
    .union(
      [
        like(new RegExp(`^${PART}$`, "i"), "a network's name or id"),
        like(idOf(`Microsoft\\.Network/virtualNetworks/${PART}`), "a network's name or id"),
      ],
      { error: "must be a network's name or id" },
    )
    .optional(),
  vnet_rg_name: groupName.optional(),
  subnet_name: like(new RegExp(`^${PART}$`, "i"), "a subnet's name").optional(),
  public_ip_address: z
    .string()
    .refine(
      (text) =>
        /^dynamic$/i.test(text) || idOf(`Microsoft\\.Network/publicIPAddresses/${PART}`).test(text),
      "must be dynamic, or a public address's id",
    )
    .optional(),
  custom_data_base64: z
    .base64()
    .refine(
      (text) => Buffer.byteLength(text, "base64") <= MAX_CUSTOM_DATA_BYTES,
      `must be at most ${MAX_CUSTOM_DATA_BYTES} bytes`,
    )
    .optional(),
  tags: z
    .record(z.string(), z.string().max(256))
    .refine(
      (tags) =>
        Object.keys(tags).every((name) => /^(?!muster-)[^<>%&\\?/\0-\x1f]{1,512}$/i.test(name)),
      "a name must not be empty, hold < > % & \\ ? or /, or start with muster-",
    )
    .refine(
      (tags) =>
        new Set(Object.keys(tags).map((name) => name.toLowerCase())).size ===
        Object.keys(tags).length,
      "a name is given twice",
    )
    .refine((tags) => Object.keys(tags).length <= MAX_TAGS, `must be at most ${MAX_TAGS}`)
    .default({}),
};

const plainVm = z.strictObject(shared);
const plainSet = plainVm.extend({
  node_count: instanceCount,
  delete_at: timeSchema.optional(),
  key_vault: z
    .strictObject({
      name: like(/^[a-z][a-z0-9-]{2,23}$/i, "a vault's name"),
      secret: like(/^[a-z0-9-]{1,127}$/i, "a secret's name"),
      group: groupName.optional(),
    })
    .optional(),
});

export type Machine = z.output<typeof plainVm> & Partial<z.output<typeof plainSet>>;

export const isWindows = ({ os_type, image }: Machine): boolean =>
  (os_type ?? (/windows/i.test(image.text) ? "windows" : "")) === "windows";
export const isPublicKey = (text: string): boolean =>
  /^ssh-(rsa|ed25519) AAAA[A-Za-z0-9+/]{60,}=*( [^\r\n]*)?$/.test(text);
/** A mistyped path must never become a password. */
const looksLikePath = (text: string): boolean =>
  /^(~|\.{0,2}\/)|\.(pub|pem)$|\.ssh\/|id_(rsa|ed25519|ecdsa)/.test(text);

function keyProblem(machine: Machine): string | undefined {
  const { key } = machine;
  const [least, most] = isWindows(machine) ? [8, 123] : [6, 72];
  if (key === undefined || isPublicKey(key))
    return isWindows(machine) ? "Windows needs a password" : undefined;
  if (/^(ssh-|ecdsa-|sk-|----)/.test(key))
    return "must be one RSA or Ed25519 public key, in OpenSSH's form";
  if (looksLikePath(key)) return "looks like a path, and is not a file that can be read here";
  const kinds = [/[a-z]/, /[A-Z]/, /\d/, /[^a-z\d]/i].filter((kind) => kind.test(key)).length;
  if (key.length >= least && key.length <= most && kinds >= 3) return undefined;
  return `a password needs ${least} to ${most} characters, and three of: lower case, upper case, digit, symbol`;
}

/** No option is accepted that could not take effect. */
function checkTogether(machine: Machine, context: z.RefinementCtx): void {
  const { vnet_name: network, vnet_rg_name: group } = machine;
  const groupInId = network?.split("/")[4];
  const problems = {
    key: keyProblem(machine),
    vnet_name:
      network !== undefined &&
      (groupInId ?? group) === undefined &&
      "needs its resource group, unless it is an id",
    vnet_rg_name:
      group !== undefined &&
      (network === undefined || (groupInId ?? group).toLowerCase() !== group.toLowerCase()) &&
      "must be the group of the network that is named",
    key_vault:
      machine.key_vault !== undefined && isWindows(machine) && "is supported on Linux only",
  };
  for (const [key, message] of Object.entries(problems))
    if (message) context.addIssue({ code: "custom", path: [key], message });
}

const whenValid = { when: ({ issues }: z.core.ParsePayload) => issues.length === 0 };
export const vmSchema = plainVm.superRefine(checkTogether, whenValid);
export const scaleSetSchema = plainSet.superRefine(checkTogether, whenValid);

/** A host name within `most` characters. One that has to be cut keeps a trace of the rest. */
export function hostName(name: string, most: number): string {
  const plain = name.replace(/[_.]/g, "-").replace(/-+$/, "").replace(/^\d+$/, "vm$&");
  if (plain.length <= most) return plain;
  return `${plain.replace(/^\d/, "v").slice(0, most - 4)}${createHash("sha256").update(name).digest("hex").slice(0, 4)}`;
}
