import { CommandBus, EventsHandler, type IEventHandler, QueryBus } from "@nestjs/cqrs";
import { type WorkflowDoc, workflows } from "../../../projections/workflows";
import { principalStreams } from "../../access/domain/events";
import { FindPrincipal } from "../../access/queries/find-principal.query";
import type { Account } from "../../core/account";
import { type Recorded, scoped, unscoped } from "../../core/events";
import { Lifetime } from "../../core/lifetime";
import { Committed } from "../../core/log-tail";
import { ReadModels } from "../../core/read-models";
import { Refusal, unlessRefused } from "../../core/refusal";
import { Runner } from "../../core/runner";
import { CapacityChanged, nodeStreams } from "../../fleet/domain/events";
import { ListVitals } from "../../fleet/queries/list-vitals.query";
import { RecordRunNews } from "../commands/record-run-news.command";
import { Backlog } from "../domain/backlog";
import {
  BY_THE_SERVER,
  isFinal,
  type OperationName,
  type WorkflowEvent,
  workflowStreams,
} from "../domain/events";
import { workflow } from "../domain/workflow";
import { type ActiveWorkflow, ActiveWorkflows } from "./active-workflows";
import { Runs } from "./runs.reactor";
import { Scheduler } from "./scheduler.reactor";

/** Keeps the scheduler and the nodes told of what the log says about each started workflow. */
@EventsHandler(Committed)
export class Steering implements IEventHandler<Committed> {
  constructor(
    private readonly active: ActiveWorkflows,
    private readonly scheduler: Scheduler,
    private readonly runs: Runs,
    private readonly runner: Runner,
    private readonly readModels: ReadModels,
    private readonly commands: CommandBus,
    private readonly queries: QueryBus,
    private readonly lifetime: Lifetime,
  ) {}

  /**
   * Takes up the unfinished workflows. It must end before any node is heard, or their runs would be ended.
   *
   * @param doubtfulBefore Workflows older than this may have got further than the log says.
   */
  async start(doubtfulBefore = ""): Promise<void> {
    for (const found of await this.readModels.all(workflows, { index: "open", prefix: "" })) {
      const id = scoped(found.org, found.id);
      await this.runner.resume(workflow, id);
      if (found.created < doubtfulBefore) await this.pauseOnce(found, `restored-${doubtfulBefore}`);
      await this.activate(id, found.account);
      const owner = await this.queries.execute(new FindPrincipal(found.org, found.account.name));
      if (owner?.createdAt !== found.account.since)
        await this.operate(id, "abort", "revoked", "its owner was revoked");
      const fleet = await this.queries.execute(new ListVitals(found.org));
      const up = new Set(fleet.filter((it) => it.up).map(({ name }) => name));
      const nodes = await this.runner.read(workflow, id, ({ runs }) =>
        [...runs.values()].map(({ node }) => node),
      );
      for (const node of nodes) if (!up.has(node)) this.runs.nodeLost(scoped(found.org, node));
    }
  }

  handle({ events }: Committed): void {
    const changed = new Set<ActiveWorkflow>();
    for (const event of events) {
      if (workflowStreams.has(event)) {
        const active = this.onWorkflowEvent(workflowStreams.idOf(event), event);
        if (active && event.type !== "TaskLaunched" && event.type !== "TaskStarted")
          changed.add(active);
      } else if (nodeStreams.has(event) && event.type === "NodeDown") {
        this.runs.nodeDown(nodeStreams.idOf(event));
      } else if (nodeStreams.has(event) && /^Node(Up|Removed)$/.test(event.type)) {
        this.runs.nodeBack(nodeStreams.idOf(event));
      } else if (
        principalStreams.has(event) &&
        /^(PermissionsChanged|PrincipalRevoked)$/.test(event.type)
      ) {
        this.onRightsChanged(principalStreams.idOf(event), event.type === "PrincipalRevoked");
      }
    }
    for (const active of changed)
      void this.lifetime.run("queue tasks", () => this.queueReady(active));
  }

  private onWorkflowEvent(
    id: string,
    { type, data }: Recorded<WorkflowEvent>,
  ): ActiveWorkflow | undefined {
    if (type === "WorkflowStarted")
      void this.lifetime.run("start a workflow", () => this.activate(id, data.account));
    const active = this.active.byId.get(id);
    if (!active) return undefined;
    if (type === "TaskLaunched") this.runs.track(active, data);
    if (type === "WorkflowAborting") this.runs.kill(active);
    if (type === "WorkflowEnded") this.active.byId.delete(id);
    if (type === "TaskEnded") {
      this.runs.untrack(active, data);
      this.scheduler.release(active, data, data.state === "finished");
    }
    return active;
  }

  private async activate(id: string, account: Account): Promise<void> {
    const backlog = await this.active.backlogOf(id, account).catch(async (error: unknown) => {
      if (!(error instanceof Refusal && error.kind === "not_found")) throw error;
      await this.operate(id, "abort", "lost", "its description has been lost");
      return new Backlog({ job: { version: 2 }, tasks: new Map() });
    });
    const active: ActiveWorkflow = { id, account, backlog, cursor: 0, launching: false };
    // Done inside the read, so that no event can fall between the state and our copy of it.
    await this.runner.read(workflow, id, (state) => {
      if (isFinal(state.state) || state.state === "absent" || this.active.byId.has(id)) return;
      this.active.byId.set(id, active);
      for (const [task, node] of state.finishedOn) backlog.placed(task, node);
      for (const { startedAt, ...launch } of state.runs.values()) {
        this.scheduler.hold(active, launch);
        this.runs.track(active, launch, {
          began: startedAt !== undefined,
          doomed: state.aborting !== undefined,
        });
      }
    });
    await this.queueReady(active);
  }

  /** Costs only as much as has become ready since the last time. */
  private async queueReady(active: ActiveWorkflow): Promise<void> {
    await this.runner.read(workflow, active.id, ({ state, aborting, ready, becameReady }) => {
      active.launching = (state === "pending" || state === "running") && !aborting;
      for (const entry of becameReady.slice(active.cursor)) {
        if (ready.get(entry.task) === entry.attempt) active.backlog.add(entry);
      }
      active.cursor = becameReady.length;
    });
    this.scheduler.handle(new CapacityChanged(unscoped(active.id).org));
  }

  private onRightsChanged(user: string, revoked: boolean): void {
    for (const active of this.active.byId.values()) {
      const { id, account, backlog } = active;
      if (scoped(unscoped(id).org, account.name) !== user) continue;
      backlog.permits = () => false;
      void this.lifetime.run("apply a user's new rights", async () => {
        if (revoked) return this.operate(id, "abort", "revoked", "its owner was revoked");
        await this.active.applyPermissions(id, account, backlog);
        await this.queueReady(active);
      });
    }
  }

  /** Its owner decides whether tasks that may have run since the backup are to run again. */
  private async pauseOnce(
    { org, id: name, operations }: WorkflowDoc,
    operation: string,
  ): Promise<void> {
    if (operations.some(({ id }) => id.startsWith(operation))) return;
    const id = scoped(org, name);
    const reason = "the log was restored from a backup";
    const unconfirmed = await this.runner.read(workflow, id, ({ runs }) =>
      [...runs.values()].filter(({ startedAt }) => !startedAt),
    );
    for (const launch of unconfirmed)
      await this.commands.execute(new RecordRunNews(id, launch, { type: "Lost", reason }));
    await this.operate(id, "pause", operation);
  }

  private async operate(
    id: string,
    op: OperationName,
    operation: string,
    reason?: string,
  ): Promise<void> {
    // It is refused if it has been deleted, which stops it anyway.
    await this.runner
      .execute(workflow, id, { type: "Operate", op, id: operation + BY_THE_SERVER, reason })
      .catch(unlessRefused);
  }
}
