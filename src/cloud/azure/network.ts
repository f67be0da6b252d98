import type { LoadBalancer } from "@azure/arm-network";
import { Refusal } from "../../core/refusal";
import { isWindows, type Machine, MAX_INSTANCES } from "../domain/machine";
import type { Arm } from "./arm";

/** Azure keeps these for its own services. */
const SPECIAL_SUBNET = /^(Gateway|AzureFirewall(Management)?|AzureBastion|RouteServer)Subnet$/;
const FIRST_NAT_PORT = 50_000;

type Link = { readonly id?: string };

export interface Wiring {
  readonly subnet: Link;
  readonly publicIp?: Link;
  readonly firewall?: Link;
}

const loginPort = (machine: Machine): number => (isWindows(machine) ? 3389 : 22);

export function publicIpIdOf(
  arm: Arm,
  { name, public_ip_address: given }: Machine,
): string | undefined {
  return given?.toLowerCase() === "dynamic"
    ? `${arm.groupId(name)}/providers/Microsoft.Network/publicIPAddresses/${name}-ip`
    : given;
}

/** The group and the name in an id, which must be in this subscription. */
function placeOf(arm: Arm, id: string): [group: string, name: string] {
  const [, , subscription = "", , group = "", , , , name = ""] = id.split("/");
  if (subscription.toLowerCase() !== arm.subscription.toLowerCase())
    throw new Refusal("invalid", `${id} is in another subscription.`);
  return [group, name];
}

export async function addressAt(arm: Arm, id: string | undefined): Promise<string | undefined> {
  return id && (await arm.network.publicIPAddresses.get(...placeOf(arm, id))).ipAddress;
}

/** Looks up what the caller has supplied, before anything is made. */
export async function findSubnet(
  arm: Arm,
  { vnet_name: network, vnet_rg_name: group = "", subnet_name: wanted }: Machine,
): Promise<Link | undefined> {
  if (network === undefined) return undefined;
  const place = network.startsWith("/") ? placeOf(arm, network) : ([group, network] as const);
  const { subnets = [] } = await arm.network.virtualNetworks.get(place[0], place[1]);
  const subnet = subnets.find(({ name = "" }) =>
    wanted === undefined ? !SPECIAL_SUBNET.test(name) : name.toLowerCase() === wanted.toLowerCase(),
  );
  if (!subnet)
    throw new Refusal("invalid", `The network ${place[1]} has no subnet ${wanted ?? "for VMs"}.`);
  return { id: subnet.id };
}

export async function wire(
  arm: Arm,
  machine: Machine,
  supplied: Link | undefined,
): Promise<Wiring> {
  const { name, location, subnet_name = "default" } = machine;
  const network = `${name.slice(0, 59)}-vnet`;
  const providers = `${arm.groupId(name)}/providers/Microsoft.Network`;
  const subnet = supplied ?? {
    id: `${providers}/virtualNetworks/${network}/subnets/${subnet_name}`,
  };
  if (!supplied) {
    // Later API versions give a new subnet no way out unless it is asked for.
    const subnets = [
      { name: subnet_name, addressPrefix: "10.0.0.0/20", defaultOutboundAccess: true },
    ];
    const body = { location, addressSpace: { addressPrefixes: ["10.0.0.0/16"] }, subnets };
    await arm.complete((options) =>
      arm.network.virtualNetworks.beginCreateOrUpdate(name, network, body, options),
    );
  }
  const id = publicIpIdOf(arm, machine);
  if (id === undefined) return { subnet };
  if (id !== machine.public_ip_address) {
    // The Basic kind, which could be dynamic, has been retired.
    const body = { location, sku: { name: "Standard" }, publicIPAllocationMethod: "Static" };
    await arm.complete((options) =>
      arm.network.publicIPAddresses.beginCreateOrUpdate(name, `${name}-ip`, body, options),
    );
  }
  // A Standard address admits nothing without a rule.
  const login = {
    ...{ name: "login", priority: 1000, direction: "Inbound", access: "Allow", protocol: "Tcp" },
    ...{ sourceAddressPrefix: "*", sourcePortRange: "*", destinationAddressPrefix: "*" },
    destinationPortRange: String(loginPort(machine)),
  };
  await arm.complete((options) =>
    arm.network.networkSecurityGroups.beginCreateOrUpdate(
      name,
      `${name}-nsg`,
      { location, securityRules: [login] },
      options,
    ),
  );
  return {
    subnet,
    publicIp: { id },
    firewall: { id: `${providers}/networkSecurityGroups/${name}-nsg` },
  };
}

export async function makeInterface(
  arm: Arm,
  { name, location }: Machine,
  { subnet, publicIp, firewall }: Wiring,
): Promise<Link> {
  const body = {
    location,
    networkSecurityGroup: firewall,
    ipConfigurations: [{ name: "primary", subnet, publicIPAddress: publicIp }],
  };
  await arm.complete((options) =>
    arm.network.networkInterfaces.beginCreateOrUpdate(name, `${name}-nic`, body, options),
  );
  return { id: `${arm.groupId(name)}/providers/Microsoft.Network/networkInterfaces/${name}-nic` };
}

/** One address serves a scale set only through a load balancer. Returns its pool. */
export async function makeFront(arm: Arm, machine: Machine, publicIPAddress: Link): Promise<Link> {
  const { name, location } = machine;
  const id = `${arm.groupId(name)}/providers/Microsoft.Network/loadBalancers/${name}-lb`;
  const [front, pool] = [
    { id: `${id}/frontendIPConfigurations/front` },
    { id: `${id}/backendAddressPools/instances` },
  ];
  const body: LoadBalancer = {
    location,
    sku: { name: "Standard" },
    frontendIPConfigurations: [{ name: "front", publicIPAddress }],
    backendAddressPools: [{ name: "instances" }],
    inboundNatRules: [
      {
        ...{
          name: "login",
          protocol: "Tcp",
          frontendIPConfiguration: front,
          backendAddressPool: pool,
          backendPort: loginPort(machine),
        },
        frontendPortRangeStart: FIRST_NAT_PORT,
        frontendPortRangeEnd: FIRST_NAT_PORT + MAX_INSTANCES - 1,
      },
    ],
    // Behind a Standard load balancer there is no way out without this.
    outboundRules: [
      { name: "out", protocol: "All", frontendIPConfigurations: [front], backendAddressPool: pool },
    ],
  };
  await arm.complete((options) =>
    arm.network.loadBalancers.beginCreateOrUpdate(name, `${name}-lb`, body, options),
  );
  return pool;
}
