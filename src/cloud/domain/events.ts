import { Category, type EventsOf } from "../../core/events";

export type Kind = "vm" | "scale set";
export type Action = "create" | "delete" | "start" | "stop" | "restart" | "scale" | "remove";

/** What may be said of a machine in the log: no key, password, custom data or tag. */
export interface Outline {
  readonly location: string;
  readonly size: string;
  readonly image: string;
  readonly deleteAt?: string;
}

export interface Requested {
  readonly operation: string;
  readonly kind: Kind;
  readonly action: Action;
  readonly name: string;
  readonly subscription: string;
  /** What the resource group is marked with. */
  readonly owner: string;
  /** Each finishes only its own operations, since only it has their credentials. */
  readonly origin: "server" | "gahp";
  readonly outline?: Outline;
  readonly count?: number;
  readonly instances?: readonly string[];
  /** Of its events, if that is not `operation`. */
  readonly correlationId?: string;
}

type Of = Pick<Requested, "operation" | "name" | "subscription">;
type Made = Of & Pick<Requested, "owner"> & Partial<Outline> & { address?: string };

export type CloudEvent = EventsOf<{
  CloudOperationRequested: Requested;
  CloudOperationFailed: Of & { reason: string; interrupted?: boolean };
  VmCreated: Made & { vmId: string };
  VmDeleted: Of;
  ScaleSetCreated: Made & { count: number };
  ScaleSetDeleted: Of;
  ScaleSetStarted: Of;
  ScaleSetStopped: Of;
  ScaleSetRestarted: Of;
  ScaleSetScaled: Of & { count: number };
  /** `count` are left. */
  ScaleSetInstancesDeleted: Of & { instances: readonly string[]; count: number };
}>;

/** By `ORG/SUBSCRIPTION/NAME`, in lower case as Azure compares them. */
export const cloudStreams = new Category<CloudEvent>("cloud", { visibleTo: "readers" });

export const resourceId = (
  org: string,
  { subscription, name }: Pick<Requested, "subscription" | "name">,
): string => `${org}/${subscription}/${name}`.toLowerCase();

/** One VM of a scale set. */
export interface Instance {
  readonly id: string;
  readonly computerName: string;
  /** Azure could not make it, and leaves it in the set. */
  readonly failed: boolean;
}
