import { CommandBus, EventsHandler, type IEventHandler, QueryBus } from "@nestjs/cqrs";
import { jobs } from "../../../projections/jobs";
import { type Recorded, scoped, unscoped } from "../../core/events";
import { Lifetime } from "../../core/lifetime";
import { Committed } from "../../core/log-tail";
import { ReadModels } from "../../core/read-models";
import { Runner } from "../../core/runner";
import { nodeStreams } from "../../fleet/domain/events";
import { ResolveTargets } from "../../fleet/queries/resolve-targets.query";
import { RecordNodeNews } from "../commands/record-node-news.command";
import { isOpen, type JobEvent, jobStreams, movesOf } from "../domain/events";
import { job } from "../domain/job";
import { termsIfOpen } from "../domain/job-state";
import { GetJobInputs } from "../queries/get-job-inputs.query";
import { Conversations } from "./conversations";
import { OpenJobs } from "./open-jobs";

/** Tells each node's conversation what the log now expects of it. */
@EventsHandler(Committed)
export class Dispatcher implements IEventHandler<Committed> {
  constructor(
    private readonly openJobs: OpenJobs,
    private readonly conversations: Conversations,
    private readonly runner: Runner,
    private readonly readModels: ReadModels,
    private readonly commands: CommandBus,
    private readonly queries: QueryBus,
    private readonly lifetime: Lifetime,
  ) {}

  /** Takes up the unfinished jobs. It must end before any node is heard, or they would be reset. */
  async start(): Promise<void> {
    for (const { org, id } of await this.readModels.all(jobs, { index: "open", prefix: "" })) {
      await this.resume(scoped(org, id));
    }
  }

  handle({ events }: Committed): void {
    for (const event of events) {
      if (jobStreams.has(event)) {
        this.onJobEvent(jobStreams.idOf(event), event);
      } else if (nodeStreams.has(event)) {
        const node = nodeStreams.idOf(event);
        if (event.type === "NodeRemoved") this.conversations.forget(node);
        if (event.type !== "NodeDown") continue;
        const restarted = event.data.reason === "crash" || event.data.reason === "restart";
        this.conversations.step(node, (it) => it.wentDown(restarted ? "restarted" : "down"));
      }
    }
  }

  private onJobEvent(id: string, event: Recorded<JobEvent>): void {
    if (!this.openJobs.get(id)) {
      // Its append seemed to fail, so its nodes were let go, but it was stored after all.
      if (event.type === "JobCreated")
        void this.lifetime.run("resume a job", () => this.resume(id));
      return;
    }
    if (event.type === "JobEnded") return this.openJobs.close(id);

    const { org, name: jobId } = unscoped(id);
    const details = {
      ...(event.type === "JobVoted" &&
        event.data.accepted && { incarnation: event.data.incarnation }),
      ...(event.type === "JobNodesReleased" && { deadline: event.data.deadline }),
    };
    for (const { nodes, status: phase } of movesOf(event)) {
      for (const name of nodes) {
        const node = scoped(org, name);
        if (this.openJobs.holderOf(node) !== jobId) continue;
        if (isOpen(phase)) {
          this.conversations.step(node, (it) => it.assign({ jobId, phase, ...details }));
          continue;
        }
        this.openJobs.release(jobId, node);
        if (event.type === "JobCreated") continue;
        this.conversations.step(node, (it) => it.discharge(event.type !== "JobNodesDropped"));
      }
    }
  }

  private async resume(id: string): Promise<void> {
    const { org, name: jobId } = unscoped(id);
    await this.runner.resume(job, id);
    const terms = await this.runner.read(job, id, termsIfOpen);
    if (!terms) return;
    const inputs = await this.queries.execute(new GetJobInputs(terms));
    // The document store was lost. No more nodes may start, for they would lack the job's inputs.
    if (!inputs) await this.runner.execute(job, id, { type: "Abort" });

    // Done inside the read, so that no event can fall between the state and our copy of it.
    const names = await this.runner.read(job, id, (state) => {
      const open = [...state.open.keys()];
      if (!termsIfOpen(state) || this.openJobs.get(id)) return open;
      this.openJobs.open(id, terms, inputs ?? {}, open);
      for (const [name, { phase, incarnation }] of state.open) {
        const node = scoped(org, name);
        const duty = { jobId, phase, incarnation, deadline: state.active.get(name) };
        if (this.openJobs.holderOf(node) === jobId)
          this.conversations.step(node, (it) => it.assign(duty));
      }
      return open;
    });

    const targets = await this.queries.execute(new ResolveTargets({ org }, { names }));
    const lost = targets.filter(
      ({ name, status }) => status !== "up" || this.openJobs.holderOf(scoped(org, name)) !== jobId,
    );
    await Promise.all(
      lost.map(({ name: node }) =>
        this.commands.execute(new RecordNodeNews(id, { type: "Lose", node, loss: "down" })),
      ),
    );
  }
}
