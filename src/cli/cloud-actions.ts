import { isTransient, RESTART_PATIENCE_MS } from "../client/api-client";
import type { OperationView } from "../cloud/gateways/views";
import { readBytes, readText } from "../config/files";
import { backOff } from "../core/back-off";
import { pause } from "../core/bell";
import { customDataFrom, MAX_CUSTOM_DATA_FILE_BYTES } from "../wire/custom-data";
import { route } from "../wire/paths";
import type { JsonOption } from "./arguments";
import type { Session } from "./session";
import { printJson } from "./terminal";

export interface WaitFlags extends JsonOption {
  readonly wait: boolean;
}

type TextFlag =
  | "location"
  | "size"
  | "image"
  | "osType"
  | "adminUsername"
  | "sshKey"
  | "passwordFile"
  | "vnet"
  | "vnetGroup"
  | "subnet"
  | "customData"
  | "deleteAt"
  | "secret";

export interface MachineFlags extends WaitFlags, Readonly<Partial<Record<TextFlag, string>>> {
  readonly dataDisk?: string[];
  readonly tag?: string[];
  readonly publicIp?: string | true;
  readonly count?: number;
}

/** Files are read here: the server opens none that a caller names. */
export function machineOf(name: string, flags: MachineFlags) {
  const { location, size, image, sshKey, customData, publicIp } = flags;
  const keyFile = sshKey ?? flags.passwordFile;
  const key = keyFile && readText(keyFile).trim();
  if (sshKey && !key?.startsWith("ssh-"))
    throw new Error(`${sshKey} does not hold an RSA or Ed25519 public key in OpenSSH's form.`);
  const [secret, vault, group, ...more] = flags.secret?.split("/").reverse() ?? [];
  if (secret !== undefined && (vault === undefined || more.length > 0))
    throw new Error("--secret must be VAULT/NAME or GROUP/VAULT/NAME.");
  return {
    ...{ name, location, size, image, key },
    os_type: flags.osType,
    data_disks: flags.dataDisk?.map(Number),
    admin_username: flags.adminUsername,
    vnet_name: flags.vnet,
    vnet_rg_name: flags.vnetGroup,
    subnet_name: flags.subnet,
    public_ip_address: publicIp === true ? "dynamic" : publicIp,
    custom_data_base64:
      customData &&
      customDataFrom(readBytes(customData, MAX_CUSTOM_DATA_FILE_BYTES)).toString("base64"),
    tags: Object.fromEntries(
      (flags.tag ?? []).map((tag) => [tag.replace(/=.*/s, ""), tag.replace(/^[^=]*=?/, "")]),
    ),
    node_count: flags.count,
    delete_at: flags.deleteAt,
    key_vault: secret && { name: vault, secret, group },
  };
}

export async function operate(
  session: Session,
  method: string,
  path: string,
  { wait, json }: WaitFlags,
  body?: object,
): Promise<void> {
  let operation = await session.call<OperationView>(method, path, { body });
  if (wait) console.error(`Operation ${operation.id} is under way, and goes on if you leave.`);
  for (let polls = 0, heardAt = Date.now(); wait && operation.status === "running"; polls++) {
    await pause(backOff(polls, 200, 3000));
    try {
      operation = await session.call<OperationView>(
        "GET",
        route`/cloud/operations/${operation.id}`,
      );
      heardAt = Date.now();
    } catch (error) {
      if (!isTransient(error) || Date.now() - heardAt > RESTART_PATIENCE_MS) throw error;
    }
  }
  const { id, status, action, name, reason, vm_id, address } = operation;
  if (json) printJson(operation);
  if (status === "failed") throw new Error(`Cannot ${action} ${name}: ${reason}`);
  if (!json) console.log(wait ? [name, vm_id, address].filter(Boolean).join(" ") : id);
}
