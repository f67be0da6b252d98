import { Injectable } from "@nestjs/common";
import { Gauge, Registry } from "prom-client";
import { scoped, unscoped } from "../../core/events";
import type { JobOptions, Prepare } from "../../wire/node-protocol";
import type { JobTerms } from "../domain/events";
import { OutputStore } from "../output-store";

export interface OpenJob {
  readonly prepare: Prepare;
  readonly correlationId?: string;
  /** Its creation has been seen in the log. */
  logged?: boolean;
}

type Terms = Omit<JobTerms, "quorum">;

/** The jobs that have not ended, and the nodes that each of them holds. Ids are `ORG/NAME`. */
@Injectable()
export class OpenJobs {
  private readonly jobs = new Map<string, OpenJob & { readonly nodes: string[] }>();
  private readonly holders = new Map<string, string>();

  constructor(
    private readonly output: OutputStore,
    metrics: Registry,
  ) {
    const { jobs } = this;
    new Gauge({
      name: "muster_jobs_open",
      help: "Jobs that are voting or running",
      registers: [metrics],
      collect() {
        this.set(jobs.size);
      },
    });
  }

  get(job: string): OpenJob | undefined {
    return this.jobs.get(job);
  }

  ids(): string[] {
    return [...this.jobs.keys()];
  }

  /** The id, without its organisation, of the job that holds a node. */
  holderOf(node: string): string | undefined {
    return this.holders.get(node);
  }

  /**
   * Takes those of `names` that no job holds (5.2.4). It happens at once and before the job is
   * logged, so two jobs that start together never both get a node.
   */
  open(job: string, terms: Terms, inputs: JobOptions, names: readonly string[]): void {
    const { org, name: jobId } = unscoped(job);
    const nodes = names.map((name) => scoped(org, name)).filter((node) => !this.holders.has(node));
    for (const node of nodes) this.holders.set(node, jobId);

    const outputLimit = terms.capture === "none" ? 0 : terms.outputLimit;
    const prepare: Prepare = {
      kind: "prepare",
      jobId,
      command: terms.command,
      options: { user: terms.user, dir: terms.dir, ...inputs },
      outputLimit,
      holdSeconds: terms.votingTimeout + terms.runTimeout,
    };
    this.jobs.set(job, { prepare, nodes, correlationId: terms.correlationId });
    this.output.open(job, outputLimit);
  }

  release(jobId: string, node: string): void {
    if (this.holders.get(node) === jobId) this.holders.delete(node);
  }

  close(job: string): void {
    const jobId = unscoped(job).name;
    for (const node of this.jobs.get(job)?.nodes ?? []) this.release(jobId, node);
    this.jobs.delete(job);
    this.output.close(job);
  }
}
