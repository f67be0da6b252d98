import { EventsHandler, type IEventHandler, QueryBus } from "@nestjs/cqrs";
import type { Instance } from "../cloud/domain/events";
import { ListInstances } from "../cloud/queries/list-instances.query";
import { Catalogue, orgOf } from "../core/catalogue";
import { scoped, unscoped } from "../core/events";
import { Committed } from "../core/log-tail";
import type { FleetNode } from "../fleet/queries/get-node.query";
import { ListNodes } from "../fleet/queries/list-nodes.query";
import { jobStreams } from "../jobs/domain/events";
import { GetNodeState } from "../jobs/queries/get-node-state.query";
import { kernelStreams } from "../kernels/domain/events";
import { workflowStreams } from "../workflows/domain/events";
import { ListAwaitedNodes } from "../workflows/queries/list-awaited-nodes.query";
import { POOL_LABEL } from "./domain/events";
import type { Pool } from "./domain/pool-state";
import type { Member } from "./domain/sizing";

/** Azure is asked before each change, and otherwise only this often. */
const LIST_EVERY_MS = 60_000;

export interface Count {
  readonly members: readonly Member[];
  /** Nodes whose instance has gone, as when someone has deleted it in Azure. */
  readonly strays: readonly string[];
}

export const drainerOf = (key: string): string => `pool:${key}`;

/** What each pool consists of: Azure's instances, held against the fleet's nodes. */
@EventsHandler(Committed)
export class Census implements IEventHandler<Committed> {
  private readonly lists = new Map<string, { at: number; instances: readonly Instance[] }>();
  /** Since when each instance's node has been in its state, by `ORG/NODE`. A restart starts these anew. */
  private readonly since = new Map<string, { state: Member["state"]; at: number }>();
  /** The latest count of each pool, to be shown. */
  readonly latest = new Map<string, readonly Member[]>();

  constructor(
    private readonly catalogue: Catalogue,
    private readonly queries: QueryBus,
  ) {}

  /** Work that comes and goes between two looks counts too. */
  handle({ events }: Committed): void {
    if (this.since.size === 0) return;
    for (const event of events) {
      if (!jobStreams.has(event) && !workflowStreams.has(event) && !kernelStreams.has(event))
        continue;
      for (const node of this.catalogue.nodesOf(event)) {
        const kept = this.since.get(scoped(orgOf(event), node));
        if (kept?.state === "idle") kept.at = performance.now();
      }
    }
  }

  async take(key: string, pool: Pool, fresh: boolean): Promise<Count> {
    const { org, name } = unscoped(key);
    let list = this.lists.get(key);
    if (fresh || !list || performance.now() - list.at > LIST_EVERY_MS) {
      list = {
        at: performance.now(),
        instances: await this.queries.execute(new ListInstances(org, name)),
      };
      this.lists.set(key, list);
    }
    const nodes = await this.nodesOf(key, pool);
    const awaited = await this.queries.execute(new ListAwaitedNodes(org));
    const members: Member[] = [];
    for (const { id: instance, computerName, failed } of list.instances) {
      const node = computerName.toLowerCase();
      const own = await this.stateOf(key, nodes.get(node), pool.joined[instance] === node);
      const needed = awaited.has(node) && (own === "idle" || own === "busy");
      const state = needed ? "awaited" : failed && own === "joining" ? "failed" : own;
      nodes.delete(node);
      const kept = this.since.get(scoped(org, node));
      const at = kept?.state === state ? kept.at : performance.now();
      this.since.set(scoped(org, node), { state, at });
      members.push({ instance, node, state, seconds: (performance.now() - at) / 1000 });
    }
    for (const { node } of this.latest.get(key) ?? []) {
      if (!members.some((it) => it.node === node)) this.since.delete(scoped(org, node));
    }
    this.latest.set(key, members);
    return {
      members,
      strays: [...nodes.values()]
        .filter((it) => it.reason !== undefined && it.status === "down")
        .map((it) => it.name),
    };
  }

  /** After a change of size. */
  outdate(key: string): void {
    this.lists.delete(key);
  }

  /** Those that its token has labelled, and those that have joined, whatever has become of the label. */
  async nodesOf(key: string, { joined }: Pool): Promise<Map<string, FleetNode>> {
    const { org, name } = unscoped(key);
    const known = new Set(Object.values(joined));
    const { items } = await this.queries.execute(
      new ListNodes(org, { limit: Infinity }, namesOf(name)),
    );
    return new Map(
      items
        .filter((it) => it.assignedLabels[POOL_LABEL]?.includes(name) || known.has(it.name))
        .map((it) => [it.name, it]),
    );
  }

  private async stateOf(
    key: string,
    node: FleetNode | undefined,
    hadJoined: boolean,
  ): Promise<Member["state"]> {
    if (!node) return hadJoined ? "revoked" : "joining";
    if (node.reason === undefined) return "joining";
    // Somebody is looking into it.
    if (node.drain && node.drain.by !== drainerOf(key)) return "held";
    if (node.status === "down") return "down";
    const { busy } = await this.queries.execute(new GetNodeState(node.org, node.name));
    return busy || node.samples.slotsInUse ? "busy" : "idle";
  }
}

/** Azure names each instance's host by the scale set and six more characters. */
export const namesOf = (pool: string): string => `${pool}??????`;
