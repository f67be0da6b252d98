import { Injectable } from "@nestjs/common";
import { Gauge, Registry } from "prom-client";
import { type NodeDoc, nodes } from "../../projections/nodes";
import { scoped } from "../core/events";
import { LogTail } from "../core/log-tail";
import { ReadModels } from "../core/read-models";
import type { Load } from "../wire/node-protocol";

/** The latest that was heard from a node. Kept in memory only. */
export interface Samples {
  heardAt?: number;
  load?: Load;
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

  /** As of this process's latest write. */
  async find(org: string, name: string): Promise<FleetNode | undefined> {
    await this.tail.caughtUp();
    const doc = this.member(scoped(org, name));
    return doc && this.withSamples(doc);
  }

  /** As of this process's latest write. */
  async inOrganisation(org: string): Promise<NodeDoc[]> {
    await this.tail.caughtUp();
    return [...this.docs.values()].filter((doc) => doc.org === org && !doc.revoked);
  }

  withSamples(doc: NodeDoc): FleetNode {
    return { ...doc, samples: this.samplesOf(scoped(doc.org, doc.name)) };
  }

  samplesOf(id: string): Samples {
    let samples = this.samples.get(id);
    if (!samples) this.samples.set(id, (samples = {}));
    return samples;
  }

  forget(id: string): void {
    this.samples.delete(id);
  }
}
