import { randomBytes } from "node:crypto";
import { Command, CommandHandler, type ICommandHandler, QueryBus } from "@nestjs/cqrs";
import { downDetectionSeconds, Settings } from "../../config/server-settings";
import type { Caller } from "../../core/caller";
import { scoped } from "../../core/events";
import { LogTail } from "../../core/log-tail";
import { everyItem } from "../../core/page";
import { Payloads } from "../../core/payloads";
import { Refusal, StoreUnavailable } from "../../core/refusal";
import { Runner } from "../../core/runner";
import { ResolveTargets, type Target } from "../../fleet/queries/resolve-targets.query";
import type { JobOptions } from "../../wire/node-protocol";
import type { Share } from "../../wire/share";
import { type JobTerms, type Outcome, OUTCOMES, type Phase } from "../domain/events";
import { job } from "../domain/job";
import { inputsOf, payloadsOf } from "../job-payloads";
import { ListJobNodes } from "../queries/list-job-nodes.query";
import { OpenJobs } from "../reactors/open-jobs";

type Limit = "votingTimeout" | "runTimeout" | "nodeTimeout" | "concurrency" | "startRate";

export interface JobRequest extends Partial<Pick<JobTerms, Limit>>, JobOptions {
  readonly command: string;
  readonly on:
    | { readonly names: readonly string[] }
    | { readonly selector: string }
    /** Every outcome but success, by default. */
    | { readonly fromJob: string; readonly statuses?: readonly Outcome[] };
  /** All of the nodes, by default. */
  readonly quorum?: Share;
  readonly capture: JobTerms["capture"];
  /** For a step of something larger: the job's id, so that a repeat does nothing, and the whole's. */
  readonly partOf?: { readonly id: string; readonly correlationId: string };
}

/** Long enough for an agent to end a process tree that ignores SIGTERM. */
const LEAST_ABORT_SECONDS = 15;

/** Resolves with the job's id. */
export class StartJob extends Command<string> {
  constructor(
    readonly caller: Caller,
    readonly request: JobRequest,
  ) {
    super();
  }
}

@CommandHandler(StartJob)
export class StartJobHandler implements ICommandHandler<StartJob> {
  constructor(
    private readonly settings: Settings,
    private readonly runner: Runner,
    private readonly payloads: Payloads,
    private readonly openJobs: OpenJobs,
    private readonly tail: LogTail,
    private readonly queries: QueryBus,
  ) {}

  async execute({ caller, request }: StartJob): Promise<string> {
    const { partOf } = request;
    const jobId = partOf?.id ?? randomBytes(16).toString("hex");
    const id = scoped(caller.org, jobId);
    if (partOf && (await this.runner.read(job, id, ({ stage }) => stage !== "absent")))
      return jobId;
    const terms = this.termsOf(id, caller, request);
    const inputs = { env: request.env, file: request.file };
    if (terms.inputs) await this.payloads.putJson(inputsOf(id), inputs);
    try {
      // A job that the caller has seen end must have let go of its nodes.
      await this.tail.caughtUp();
      const candidates = (await this.targets(caller, request)).map((target) => ({
        ...target,
        busyWith: this.openJobs.holderOf(scoped(caller.org, target.name)),
      }));
      const usable = candidates.filter(({ status, permitted }) => permitted && status === "up");
      this.openJobs.open(
        id,
        terms,
        inputs,
        usable.map(({ name }) => name),
      );
      const quorum = request.quorum ?? { fraction: 1 };
      const cause = { actor: caller.actor, correlationId: terms.correlationId ?? jobId };
      await this.runner.execute(job, id, { type: "Create", terms, quorum, candidates }, cause);
      return jobId;
    } catch (error) {
      // The store's answer was lost, but the job is in the log and its nodes have been asked.
      if (this.openJobs.get(id)?.logged) return jobId;
      this.openJobs.close(id);
      // After a store's failure the job may yet appear. It is then aborted, and can be deleted.
      const refused = error instanceof Refusal && !(error instanceof StoreUnavailable);
      if (refused && terms.inputs) await this.payloads.remove(payloadsOf(id));
      throw error;
    }
  }

  private async targets(caller: Caller, { on }: JobRequest): Promise<Target[]> {
    if (!("fromJob" in on)) return this.queries.execute(new ResolveTargets(caller, on));
    const earlier = await everyItem((after) =>
      this.queries.execute(new ListJobNodes(caller.org, on.fromJob, { limit: 10_000, after })),
    );
    const wanted: readonly Phase[] = on.statuses ?? OUTCOMES.filter((it) => it !== "succeeded");
    const names = earlier.filter(({ status }) => wanted.includes(status)).map(({ node }) => node);
    if (names.length === 0) {
      const kind = on.statuses?.join(" or ") ?? "unsuccessful";
      throw new Refusal("invalid", `Job ${on.fromJob} has no ${kind} node.`);
    }
    return this.queries.execute(new ResolveTargets(caller, { names }));
  }

  private termsOf(id: string, caller: Caller, request: JobRequest): Omit<JobTerms, "quorum"> {
    const { on, quorum: _, env, file, partOf, ...given } = request;
    const { jobs } = this.settings;
    const envNames = env && Object.keys(env);
    const hasFile = file !== undefined;
    return {
      ...given,
      correlationId: partOf?.correlationId,
      owner: caller.name,
      ownerSince: caller.since,
      votingTimeout: request.votingTimeout ?? jobs.voting_timeout,
      runTimeout: request.runTimeout ?? jobs.run_timeout,
      // By 5.6.1 it must not be shorter than it takes to notice that a node is down.
      abortTimeout:
        jobs.abort_timeout ?? Math.max(LEAST_ABORT_SECONDS, downDetectionSeconds(this.settings)),
      outputLimit: jobs.output_limit,
      inputs: env || hasFile ? { payload: inputsOf(id), envNames, hasFile } : undefined,
      selector: "selector" in on ? on.selector.slice(0, 1024) : undefined,
      fromJob: "fromJob" in on ? on.fromJob : undefined,
    };
  }
}
