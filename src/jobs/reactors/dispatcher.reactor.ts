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
import { isOpen, type JobEvent, jobStreams, type Loss, movesOf } from "../domain/events";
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

  /**
   * Takes up the unfinished jobs. It must end before any node is heard, or they would be reset.
   *
   * @param doubtfulBefore Jobs older than this may have got further than the log says.
   */
  async start(doubtfulBefore = ""): Promise<void> {
    for (const found of await this.readModels.all(jobs, { index: "open", prefix: "" })) {
      const id = scoped(found.org, found.id);
      if (found.createdAt < doubtfulBefore) await this.startNoMore(id);
      await this.resume(id);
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
    const open = this.openJobs.get(id);
    if (!open) {
      if (event.type !== "JobCreated") return;
      // Its caller was told that it had failed, and may have started it again.
      return void this.lifetime.run("abort a job", () =>
        this.runner.execute(job, id, { type: "Abort" }),
      );
    }
    if (event.type === "JobCreated") {
      open.logged = true;
      // If its append's answer was lost, nothing else has set its deadline.
      void this.lifetime.run("set a job's deadline", () => this.runner.resume(job, id));
    }
    if (event.type === "JobEnded") return this.openJobs.close(id);

    const { org, name: jobId } = unscoped(id);
    const { type, data } = event;
    const incarnation = type === "JobVoted" && data.accepted ? data.incarnation : undefined;
    const deadline = type === "JobNodesReleased" ? data.deadline : undefined;
    for (const { nodes, status: phase } of movesOf(event)) {
      for (const name of nodes) {
        const node = scoped(org, name);
        if (this.openJobs.holderOf(node) !== jobId) continue;
        if (isOpen(phase)) {
          this.conversations.step(node, (it) => it.assign({ jobId, phase, incarnation, deadline }));
          continue;
        }
        this.openJobs.release(jobId, node);
        if (event.type === "JobCreated") continue;
        this.conversations.step(node, (it) => it.discharge(event.type !== "JobNodesDropped"));
      }
    }
  }

  private async startNoMore(id: string): Promise<void> {
    const waiting = await this.runner.read(job, id, ({ open }) =>
      [...open].filter(([, { phase }]) => phase !== "running" && phase !== "aborting"),
    );
    await this.lose(
      id,
      waiting.map(([name]) => name),
      "restored",
    );
  }

  private async lose(id: string, nodes: readonly string[], loss: Loss): Promise<void> {
    const news = nodes.map((node) => new RecordNodeNews(id, { type: "Lose", node, loss }));
    await Promise.all(news.map((command) => this.commands.execute(command)));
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
    const down = targets.filter(({ alive }) => !alive).map(({ name }) => name);
    await this.lose(id, down, "down");
  }
}
