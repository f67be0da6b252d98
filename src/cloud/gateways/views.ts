import type { MachineDoc } from "../../../projections/cloud-inventory";
import type { OperationDoc } from "../../../projections/cloud-operations";

export const operationView = (it: OperationDoc) => ({
  id: it.operation,
  kind: it.kind,
  action: it.action,
  name: it.name,
  status: it.status,
  reason: it.reason,
  vm_id: it.vmId,
  address: it.address,
  requested_at: it.requestedAt,
});

export const machineView = (it: MachineDoc) => ({
  name: it.name,
  subscription: it.subscription,
  owner: it.owner,
  location: it.location,
  size: it.size,
  image: it.image,
  vm_id: it.vmId,
  address: it.address,
  node_count: it.count,
  stopped: it.stopped,
  created_at: it.createdAt,
  delete_at: it.deleteAt,
});

export type OperationView = ReturnType<typeof operationView>;
export type MachineView = ReturnType<typeof machineView>;
