import { setMaxListeners } from "node:events";
import { Injectable } from "@nestjs/common";
import { Gauge, Registry } from "prom-client";
import { type KernelDoc, liveKernels } from "../../projections/kernels";
import { Bell } from "../core/bell";
import { scoped } from "../core/events";
import { ReadModels } from "../core/read-models";
import type { KernelStats } from "../wire/kernel-protocol";
import { compareText } from "../wire/text";
/** What is known of a kernel but never logged. */
export interface KernelSamples {
  stats?: KernelStats;
  /** By `performance.now()`. A server that has just started gives every kernel its whole time. */
  activeAt: number;
  /** Runs whose client is waiting for them. */
  runs: number;
  /** Heartbeats in a row that have not listed it. */
  missed: number;
  /** Aborts when it has ended. */
  readonly over: AbortController;
}

export const keyOf = ({ org, id }: KernelDoc): string => scoped(org, id);
export const nodeOf = ({ org, node = "" }: KernelDoc): string => scoped(org, node);

/** The kernels that have not ended, in memory. */
@Injectable()
export class LiveKernels {
  /** By `ORG/ID`. */
  readonly docs: ReadonlyMap<string, KernelDoc>;
  private readonly samples = new Map<string, KernelSamples>();
  readonly changed = new Bell();

  constructor(readModels: ReadModels, metrics: Registry) {
    const docs = (this.docs = readModels.mirror(liveKernels));
    new Gauge({
      name: "muster_kernels",
      help: "Kernels that have not ended",
      registers: [metrics],
      collect() {
        this.set(docs.size);
      },
    });
  }

  /** The oldest first. */
  in(org: string): KernelDoc[] {
    const docs = [...this.docs.values()].filter((doc) => doc.org === org);
    return docs.sort((a, b) => compareText(a.createdPosition, b.createdPosition));
  }

  samplesOf(doc: KernelDoc): KernelSamples {
    const key = keyOf(doc);
    let samples = this.samples.get(key);
    if (!samples) {
      samples = { activeAt: performance.now(), runs: 0, missed: 0, over: new AbortController() };
      setMaxListeners(0, samples.over.signal);
      if (this.docs.has(key)) this.samples.set(key, samples);
      else samples.over.abort();
    }
    return samples;
  }

  withStats(doc: KernelDoc): KernelDoc {
    return { ...doc, stats: doc.stats ?? this.samples.get(keyOf(doc))?.stats };
  }

  ended(key: string): void {
    this.samples.get(key)?.over.abort();
    this.samples.delete(key);
  }
}
