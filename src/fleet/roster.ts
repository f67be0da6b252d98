import { Injectable } from "@nestjs/common";
import { Gauge, Registry } from "prom-client";
import { type NodeDoc, nodes } from "../../projections/nodes";
import { principalStreams } from "../access/domain/events";
import { scoped } from "../core/events";
import { LogTail } from "../core/log-tail";
import { Past } from "../core/past";
import { ReadModels } from "../core/read-models";
import type { Load } from "../wire/node-protocol";
import { nodeStreams } from "./domain/events";

/** The latest that was heard from a node. Kept in memory only. */
export interface Samples {
  heardAt?: number;
  load?: Load;
  slotsInUse?: number;
  /** Why its last message was refused, if it was. */
  problem?: string;
}

export interface FleetNode extends NodeDoc {
  readonly samples: Readonly<Samples>;
}

/** Every node, in memory, so that neither a heartbeat nor a selector has to ask a store. */
@Injectable()
export class Roster {
  /** By `ORG/NAME`, revoked nodes included. */
  readonly docs: ReadonlyMap<string, NodeDoc>;
  private readonly samples = new Map<string, Samples>();

  constructor(
    readModels: ReadModels,
    private readonly tail: LogTail,
    private readonly past: Past,
    metrics: Registry,
  ) {
    const docs = (this.docs = readModels.mirror(nodes));
    new Gauge({
      name: "muster_nodes",
      help: "Nodes by status",
      labelNames: ["status"],
      registers: [metrics],
      collect() {
        const up = [...docs.values()].filter(({ status }) => status === "up").length;
        this.set({ status: "up" }, up);
        this.set({ status: "down" }, docs.size - up);
      },
    });
  }

  /** As of the events that reactors have seen. */
  member(id: string): NodeDoc | undefined {
    const doc = this.docs.get(id);
    return doc?.revoked ? undefined : doc;
  }

  /** As of this process's latest write, or of the time `at`. */
  async find(org: string, name: string, at?: string): Promise<FleetNode | undefined> {
    const id = scoped(org, name);
    const doc = (await this.asOf(org, at, [id])).get(id);
    return doc && !doc.revoked ? this.withSamples(doc, at) : undefined;
  }

  /** As of this process's latest write, or of the time `at`. */
  async inOrganisation(org: string, at?: string): Promise<NodeDoc[]> {
    const docs = await this.asOf(org, at);
    return [...docs.values()].filter((doc) => doc.org === org && !doc.revoked);
  }

  /** The past has no samples. */
  withSamples(doc: NodeDoc, at?: string): FleetNode {
    return { ...doc, samples: at === undefined ? this.samplesOf(scoped(doc.org, doc.name)) : {} };
  }

  samplesOf(id: string): Samples {
    let samples = this.samples.get(id);
    if (!samples) this.samples.set(id, (samples = {}));
    return samples;
  }

  forget(id: string): void {
    this.samples.delete(id);
  }

  private async asOf(
    org: string,
    at?: string,
    ids?: string[],
  ): Promise<ReadonlyMap<string, NodeDoc>> {
    await this.tail.caughtUp();
    if (at === undefined) return this.docs;
    const sources = [principalStreams, nodeStreams];
    const stream = ids?.flatMap((id) => sources.map((source) => source.stream(id)));
    return this.past.ofSearch(nodes, {
      org,
      category: sources.map(({ name }) => name),
      stream,
      until: at,
    });
  }
}
