import { cloudStreams, type Requested } from "../src/cloud/domain/events";
import { scoped, unscoped } from "../src/core/events";
import { patch, type Projection, put } from "../src/core/projection";

export interface OperationDoc extends Requested {
  readonly org: string;
  readonly status: "running" | "succeeded" | "failed";
  readonly requestedAt: string;
  readonly reason?: string;
  readonly interrupted?: boolean;
  readonly vmId?: string;
  readonly address?: string;
  readonly position: string;
}

/** By `ORG/OPERATION`. */
export const cloudOperations: Projection<OperationDoc> = {
  name: "cloud_operations",
  version: 2,
  indexes: {
    requested: ({ org, position }) => `${org}/${position}`,
    open: ({ org, status, position }) => (status === "running" ? `${org}/${position}` : undefined),
  },
  project(event) {
    if (!cloudStreams.has(event)) return [];
    const { type, data, metadata, position } = event;
    const { org } = unscoped(cloudStreams.idOf(event));
    const id = scoped(org, data.operation);
    if (type === "CloudOperationRequested")
      return [put(id, { ...data, org, status: "running", requestedAt: metadata.time, position })];
    if (type === "CloudOperationFailed")
      return [
        patch<OperationDoc>(id, {
          status: "failed",
          reason: data.reason,
          interrupted: data.interrupted,
        }),
      ];
    const [vmId, address] = [
      "vmId" in data ? data.vmId : undefined,
      "address" in data ? data.address : undefined,
    ];
    return [patch<OperationDoc>(id, { status: "succeeded", vmId, address })];
  },
};
