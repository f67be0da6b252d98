import { cloudStreams, type Kind, type Outline } from "../src/cloud/domain/events";
import { unscoped } from "../src/core/events";
import { patch, type Projection, put, remove } from "../src/core/projection";

export interface MachineDoc extends Partial<Outline> {
  readonly name: string;
  readonly subscription: string;
  readonly owner: string;
  readonly createdAt: string;
  readonly vmId?: string;
  readonly address?: string;
  readonly count?: number;
  readonly stopped?: boolean;
}

export const inventoryPrefix = (org: string, kind: Kind): string =>
  `${org}/${kind === "vm" ? "vm" : "set"}/`;

/** What the server and the GAHPs that share its log have made and not deleted. */
export const cloudInventory: Projection<MachineDoc> = {
  name: "cloud_inventory",
  version: 1,
  project(event) {
    if (!cloudStreams.has(event)) return [];
    const { type, data, metadata } = event;
    const { org, name: rest } = unscoped(cloudStreams.idOf(event));
    const id = inventoryPrefix(org, type.startsWith("Vm") ? "vm" : "scale set") + rest;
    switch (type) {
      case "VmCreated":
      case "ScaleSetCreated":
        return [put(id, { ...data, createdAt: metadata.time })];
      case "VmDeleted":
      case "ScaleSetDeleted":
        return [remove(id)];
      case "ScaleSetScaled":
      case "ScaleSetInstancesDeleted":
        return [patch<MachineDoc>(id, { count: data.count })];
      case "ScaleSetStarted":
      case "ScaleSetStopped":
        return [patch<MachineDoc>(id, { stopped: type === "ScaleSetStopped" })];
      default:
        return [];
    }
  },
};
