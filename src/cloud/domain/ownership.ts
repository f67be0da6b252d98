import { Refusal } from "../../core/refusal";
import type { Kind } from "./events";

/** Who may touch a resource group, and what a VM is called in a list. */

export type Tags = Readonly<Record<string, string | undefined>>;

export const MARK = {
  owner: "muster-owner",
  kind: "muster-kind",
  operation: "muster-operation",
  /** Tells a repeated create from another one of the same name. */
  fingerprint: "muster-fingerprint",
  /** `GROUP/VAULT/SECRET`, so that the grant can be taken back. */
  vault: "muster-vault",
} as const;

export function mustBeOwn(name: string, tags: Tags, owner: string, kind: Kind): void {
  const [theirs, held] = [tags[MARK.owner], tags[MARK.kind]];
  if (theirs === owner && held === kind) return;
  const why =
    theirs === undefined
      ? "was not made by Muster"
      : theirs === owner
        ? `holds a ${held}, and not a ${kind}`
        : `belongs to ${theirs}, and this is ${owner}`;
  throw new Refusal("conflict", `The resource group ${name} ${why}, so it is left alone.`);
}

const PYTHON_NAMES = new Map([
  ["virtualmachines", "vm"],
  ["networkinterfaces", "nic"],
  ["publicipaddresses", "pip"],
  ["virtualnetworks", "vnet"],
]);

/** Whether a group holds a VM of HTCondor's Python GAHP, and nothing else. */
export function hasPythonLayout(
  group: string,
  contents: readonly { type?: string; name?: string; managedBy?: string }[],
): boolean {
  const vm = `${group}vm`.toLowerCase();
  const items = contents.map(({ type = "", name = "", managedBy = "" }) => ({
    type: type.toLowerCase().replace(/^microsoft\.(compute|network)\//, ""),
    name: name.toLowerCase(),
    user: managedBy.toLowerCase().split("/").at(-1),
  }));
  const fits = ({ type, name, user }: (typeof items)[number]): boolean => {
    if (type === "disks") return user === vm;
    if (type === "images") return name.startsWith(group.toLowerCase());
    if (type === "virtualmachines/extensions") return name.startsWith(`${vm}/`);
    return PYTHON_NAMES.has(type) && name === `${group.toLowerCase()}${PYTHON_NAMES.get(type)}`;
  };
  return items.some(({ type }) => type === "virtualmachines") && items.every(fits);
}

export interface FoundVm {
  readonly group: string;
  readonly name: string;
  readonly tags: Tags;
  readonly statuses: readonly string[];
}

export interface ListedVm {
  readonly name: string;
  readonly status: string;
}

/**
 * The gridmanager adopts any VM that is listed under a job's name, so only one that we could delete
 * may have such a name. Others get their group in front.
 */
export function listOf(
  vms: readonly FoundVm[],
  owner: string,
  pythonLayout: boolean,
  filter?: string,
): ListedVm[] {
  const isPython = ({ group, name, tags }: FoundVm): boolean =>
    pythonLayout &&
    tags[MARK.owner] === undefined &&
    name.toLowerCase() === `${group}vm`.toLowerCase();
  // Another tool may have replaced a VM's tags, which must not end its job.
  const mayBeOurs = ({ group, name }: FoundVm): boolean =>
    group.toLowerCase() === name.toLowerCase();
  const ownName = (vm: FoundVm): string | undefined =>
    (vm.tags[MARK.owner] ?? (mayBeOurs(vm) && owner)) === owner
      ? vm.name
      : isPython(vm)
        ? vm.name.slice(0, -2)
        : undefined;
  const taken = new Set(vms.map((vm) => ownName(vm)?.toLowerCase()));
  return vms.flatMap((vm) => {
    const mistakable =
      vm.tags[MARK.owner] !== undefined ||
      taken.has(vm.name.toLowerCase()) ||
      /^condorc\d+p\d+$/i.test(vm.name);
    const name = ownName(vm) ?? (mistakable ? `${vm.group}/${vm.name}` : vm.name);
    return filter === undefined || matches(filter, name, vm.tags)
      ? { name, status: statusOf(vm.statuses) }
      : [];
  });
}

function matches(filter: string, name: string, tags: Tags): boolean {
  const [, key = "", value] = /^([^=]*)(?:=(.*))?$/s.exec(filter) ?? [];
  if (value === undefined && key.toLowerCase() === name.toLowerCase()) return true;
  return Object.entries(tags).some(
    ([tag, held]) => tag.toLowerCase() === key.toLowerCase() && (value ?? held) === held,
  );
}

/** A VM may have no power state, and is then still listed. */
function statusOf(codes: readonly string[]): string {
  const after = (prefix: string): string | undefined =>
    codes.find((code) => code.startsWith(prefix))?.split("/")[1];
  return after("PowerState/") ?? after("ProvisioningState/") ?? "unknown";
}
