import type { ImageReference, VirtualMachine, VirtualMachineScaleSet } from "@azure/arm-compute";
import { generateKeyPairSync } from "node:crypto";
import { hostName, isPublicKey, isWindows, type Machine } from "../domain/machine";
import type { Arm } from "./arm";
import { makeFront, makeInterface, type Wiring } from "./network";
import type { VaultAccess } from "./vault";

/** Azure wants some way to log in. With none given, it gets a key whose private half nobody has. */
function unusableKey(): string {
  const { x = "" } = generateKeyPairSync("ed25519").publicKey.export({ format: "jwk" });
  const blob = Buffer.concat([
    Buffer.from("\0\0\0\x0bssh-ed25519\0\0\0\x20"),
    Buffer.from(x, "base64url"),
  ]);
  return `ssh-ed25519 ${blob.toString("base64")}`;
}

function loginOf(machine: Machine) {
  const {
    admin_username: adminUsername,
    key = unusableKey(),
    custom_data_base64: customData,
  } = machine;
  if (!isPublicKey(key)) return { adminUsername, customData, adminPassword: key };
  const publicKeys = [{ path: `/home/${adminUsername}/.ssh/authorized_keys`, keyData: key }];
  return {
    adminUsername,
    customData,
    linuxConfiguration: { disablePasswordAuthentication: true, ssh: { publicKeys } },
  };
}

async function storageOf(arm: Arm, machine: Machine) {
  const { name, location, image } = machine;
  let imageReference: ImageReference | undefined = image.reference;
  if (image.vhd !== undefined) {
    const osDisk = {
      osType: isWindows(machine) ? "Windows" : "Linux",
      osState: "Generalized",
      blobUri: image.vhd,
    } as const;
    const body = { location, hyperVGeneration: "V1", storageProfile: { osDisk } };
    await arm.complete((options) =>
      arm.compute.images.beginCreateOrUpdate(name, `${name}-image`, body, options),
    );
    imageReference = {
      id: `${arm.groupId(name)}/providers/Microsoft.Compute/images/${name}-image`,
    };
  }
  return {
    imageReference,
    osDisk: { createOption: "FromImage" },
    dataDisks: machine.data_disks.map((diskSizeGB, lun) => ({
      lun,
      diskSizeGB,
      createOption: "Empty",
    })),
  };
}

export async function makeVm(
  arm: Arm,
  machine: Machine,
  tags: Record<string, string>,
  wiring: Wiring,
): Promise<string | undefined> {
  const { name, location, size } = machine;
  const body: VirtualMachine = {
    location,
    tags,
    hardwareProfile: { vmSize: size },
    storageProfile: await storageOf(arm, machine),
    osProfile: { computerName: hostName(name, isWindows(machine) ? 15 : 64), ...loginOf(machine) },
    networkProfile: {
      networkInterfaces: [{ ...(await makeInterface(arm, machine, wiring)), primary: true }],
    },
  };
  return (
    await arm.complete((options) =>
      arm.compute.virtualMachines.beginCreateOrUpdate(name, name, body, options),
    )
  )?.vmId;
}

export async function makeScaleSet(
  arm: Arm,
  machine: Machine,
  tags: Record<string, string>,
  { subnet, publicIp, firewall }: Wiring,
  vault?: VaultAccess,
): Promise<void> {
  const { name, location, size, node_count: capacity } = machine;
  const pools = publicIp && [await makeFront(arm, machine, publicIp)];
  const ipConfigurations = [{ name: "primary", subnet, loadBalancerBackendAddressPools: pools }];
  const body: VirtualMachineScaleSet = {
    location,
    tags,
    sku: { name: size, capacity },
    identity: vault && { type: "UserAssigned", userAssignedIdentities: { [vault.identity]: {} } },
    // By default Azure would boot extra instances and kill them, and stop at a hundred.
    orchestrationMode: "Uniform",
    overprovision: false,
    singlePlacementGroup: false,
    upgradePolicy: { mode: "Manual" },
    virtualMachineProfile: {
      storageProfile: await storageOf(arm, machine),
      osProfile: {
        computerNamePrefix: hostName(name, isWindows(machine) ? 9 : 15),
        ...loginOf(machine),
      },
      networkProfile: {
        networkInterfaceConfigurations: [
          { name: "primary", primary: true, networkSecurityGroup: firewall, ipConfigurations },
        ],
      },
      extensionProfile: vault && { extensions: [vault.extension] },
    },
  };
  await arm.complete((options) =>
    arm.compute.virtualMachineScaleSets.beginCreateOrUpdate(name, name, body, options),
  );
}
