import { randomUUID } from "node:crypto";

/** What the stand-in for Azure demands of each type of resource, and adds to it. */

export class ArmError extends Error {
  constructor(
    readonly status: number,
    readonly code: string,
    message: string,
    readonly headers = {},
    readonly details = undefined,
  ) {
    super(message);
  }
}

export function need(condition, code: string, message = code) {
  if (!condition) throw new ArmError(400, code, `${message}\r\n`);
}

const IMAGES = [
  "canonical:ubuntu-24_04-lts:server",
  "microsoftwindowsserver:windowsserver:2022-datacenter-g2",
];
let addresses = 0;

function checkMachine(
  { storageProfile, osProfile: os },
  size,
  hostName,
  [linuxMost, windowsMost],
  refer,
) {
  need(
    /^Standard_\w+$/.test(size),
    "InvalidParameter",
    `The value ${size} provided for the VM size is not valid.`,
  );
  const { imageReference: image, osDisk, dataDisks = [] } = storageProfile;
  if (image.id) refer(image.id);
  else if (image.publisher)
    need(
      IMAGES.includes(`${image.publisher}:${image.offer}:${image.sku}`.toLowerCase()),
      "PlatformImageNotFound",
      "The platform image could not be found.",
    );
  else
    need(
      image.sharedGalleryImageId ?? image.communityGalleryImageId,
      "InvalidParameter",
      "imageReference",
    );
  need(osDisk.createOption === "FromImage", "InvalidParameter", "osDisk");
  need(
    dataDisks.every(
      (disk, at) => disk.createOption === "Empty" && disk.lun === at && disk.diskSizeGB > 0,
    ),
    "InvalidParameter",
    "dataDisks",
  );
  const windows = image.offer === "WindowsServer";
  need(
    /^(?!\d+$)[a-z0-9-]*[a-z0-9]$/i.test(hostName) &&
      hostName.length <= (windows ? windowsMost : linuxMost),
    "InvalidParameter",
    "computer name",
  );
  const keys = os.linuxConfiguration?.ssh.publicKeys ?? [];
  need(
    os.adminUsername && (os.adminPassword || (keys.length > 0 && !windows)),
    "InvalidParameter",
    "no way to log in",
  );
  need(
    keys.every(({ path }) => path === `/home/${os.adminUsername}/.ssh/authorized_keys`),
    "InvalidParameter",
    "key path",
  );
  need(
    !os.customData || btoa(atob(os.customData)) === os.customData,
    "InvalidParameter",
    "Custom data must be in Base64.",
  );
}

const principal = () => ({ principalId: randomUUID(), clientId: randomUUID() });

const named = (resource, ...lists: string[]) => {
  for (const list of lists)
    for (const item of resource.properties[list] ?? [])
      item.id = `${resource.id}/${list}/${item.name}`;
};

/** By type, in lower case. `refer` gives the resource or the part that an id names, or refuses. */
export const RULES = {
  "microsoft.network/virtualnetworks"(network) {
    need(network.properties.addressSpace.addressPrefixes.length > 0, "InvalidRequestFormat");
    need(
      network.properties.subnets.every((it) => it.properties.addressPrefix),
      "InvalidRequestFormat",
    );
    named(network, "subnets");
  },
  "microsoft.network/publicipaddresses"({ sku, properties }) {
    need(sku?.name === "Standard", "IPv4BasicSkuPublicIpCountLimitReached");
    need(
      properties.publicIPAllocationMethod === "Static",
      "StandardSkuPublicIPAddressesMustBeStatic",
    );
    properties.ipAddress ??= `203.0.113.${(addresses++ % 250) + 1}`;
  },
  "microsoft.network/networksecuritygroups"({ properties }) {
    const fields = [
      "priority",
      "direction",
      "access",
      "protocol",
      "sourceAddressPrefix",
      "destinationPortRange",
    ];
    need(
      properties.securityRules.every((rule) => fields.every((it) => rule.properties[it])),
      "SecurityRuleParameterMissing",
    );
  },
  "microsoft.network/networkinterfaces"({ properties }, refer) {
    const [{ properties: config }] = properties.ipConfigurations;
    for (const link of [
      config.subnet,
      config.publicIPAddress,
      properties.networkSecurityGroup,
    ].filter(Boolean))
      refer(link.id);
  },
  "microsoft.network/loadbalancers"(balancer, refer) {
    named(balancer, "frontendIPConfigurations", "backendAddressPools");
    const {
      frontendIPConfigurations: [front],
      backendAddressPools: [pool],
      inboundNatRules,
      outboundRules,
    } = balancer.properties;
    need(
      refer(front.properties.publicIPAddress.id).sku.name === balancer.sku.name,
      "PublicIPAndLBSkuDoNotMatch",
    );
    for (const { properties: rule } of [...inboundNatRules, ...outboundRules]) {
      need(
        (rule.frontendIPConfiguration ?? rule.frontendIPConfigurations[0]).id === front.id &&
          rule.backendAddressPool.id === pool.id,
        "InvalidResourceReference",
      );
    }
  },
  "microsoft.compute/images"({ properties }) {
    const { osType, osState, blobUri } = properties.storageProfile.osDisk;
    need(osType && osState && blobUri, "InvalidParameter");
  },
  "microsoft.compute/virtualmachines"(vm, refer) {
    const { properties } = vm;
    checkMachine(
      properties,
      properties.hardwareProfile.vmSize,
      properties.osProfile.computerName,
      [64, 15],
      refer,
    );
    refer(properties.networkProfile.networkInterfaces[0].id);
    properties.vmId = randomUUID();
  },
  "microsoft.compute/virtualmachinescalesets"({ sku, identity, properties }, refer) {
    const profile = properties.virtualMachineProfile;
    checkMachine(profile, sku.name, profile.osProfile.computerNamePrefix, [15, 9], refer);
    need(properties.upgradePolicy?.mode, "InvalidParameter", "upgradePolicy");
    need(
      sku.capacity <= (properties.singlePlacementGroup === false ? 1000 : 100),
      "InvalidParameter",
      "capacity",
    );
    const [{ properties: nic }] = profile.networkProfile.networkInterfaceConfigurations;
    const [{ properties: config }] = nic.ipConfigurations;
    for (const link of [
      config.subnet,
      nic.networkSecurityGroup,
      ...(config.loadBalancerBackendAddressPools ?? []),
    ].filter(Boolean))
      refer(link.id);
    for (const id of Object.keys(identity?.userAssignedIdentities ?? {})) refer(id);
    need(
      (profile.extensionProfile?.extensions ?? []).every(
        ({ properties: it }) => it.publisher && it.type && it.typeHandlerVersion,
      ),
      "InvalidParameter",
      "extension",
    );
  },
  "microsoft.managedidentity/userassignedidentities"(identity) {
    identity.properties = principal();
  },
  "microsoft.logic/workflows"({ identity, properties }) {
    need(
      properties.definition.$schema &&
        properties.definition.triggers &&
        properties.definition.actions,
      "InvalidTemplate",
    );
    if (identity?.type === "SystemAssigned") Object.assign(identity, principal());
  },
};
