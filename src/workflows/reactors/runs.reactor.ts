import { CommandBus, EventsHandler, type IEventHandler } from "@nestjs/cqrs";
import { scoped, unscoped } from "../../core/events";
import { Lifetime } from "../../core/lifetime";
import { messageOf } from "../../core/refusal";
import { SendToNode } from "../../fleet/commands/send-to-node.command";
import { NodeReported } from "../../fleet/domain/events";
import type { RunOrder, RunSpec } from "../../wire/task-protocol";
import { RecordRunNews, type RunNews } from "../commands/record-run-news.command";
import { Descriptions } from "../descriptions";
import { type Attempt, type Launch, runId } from "../domain/events";
import type { ActiveWorkflow } from "./active-workflows";

export interface Run {
  readonly id: string;
  readonly active: ActiveWorkflow;
  readonly launch: Launch;
  readonly spec?: RunSpec;
  began: boolean;
  /** Its end is on its way to the log, so nothing more is to be said about it. */
  over: boolean;
  doomed: boolean;
  /** Heartbeats in a row that have not listed it. */
  missed: number;
}

/** Keeps each node's runs in step with the log, by comparing the log with its heartbeats. */
@EventsHandler(NodeReported)
export class Runs implements IEventHandler<NodeReported> {
  private readonly byNode = new Map<string, Map<string, Run>>();
  /** A node can go down between the claim of its slot and the launch. */
  private readonly down = new Set<string>();

  constructor(
    private readonly descriptions: Descriptions,
    private readonly commands: CommandBus,
    private readonly lifetime: Lifetime,
  ) {}

  find(node: string, id: string): Run | undefined {
    return this.byNode.get(node)?.get(id);
  }

  /** @param before What a restarted server knows. It sends nothing until it has heard the node. */
  track(
    active: ActiveWorkflow,
    launch: Launch,
    before?: { began: boolean; doomed: boolean },
  ): void {
    const { job, tasks } = active.backlog.plan;
    const id = runId(unscoped(active.id).name, launch);
    const run: Run = {
      id,
      active,
      launch,
      began: false,
      doomed: false,
      ...before,
      over: false,
      missed: 0,
    };
    const node = nodeOf(run);
    const runs = this.byNode.get(node) ?? new Map<string, Run>();
    this.byNode.set(node, runs.set(id, run));
    if (this.down.has(node))
      return this.record(run, { type: "Lost", reason: wentDown(node), unbegun: true });
    try {
      const task = tasks.get(launch.task);
      if (!task) throw new Error("Its description has been lost.");
      Object.assign(run, {
        spec: this.descriptions.specOf(active.id, launch.task, task, job, launch),
      });
      if (!before) this.launch(run);
    } catch (error) {
      this.record(run, { type: "Ended", result: { succeeded: false, reason: messageOf(error) } });
    }
  }

  /** The log has the attempt's end, so the node may forget it. */
  untrack(active: ActiveWorkflow, ended: Attempt & { node: string }): void {
    const { org, name } = unscoped(active.id);
    const [node, run] = [scoped(org, ended.node), runId(name, ended)];
    this.byNode.get(node)?.delete(run);
    if (this.byNode.get(node)?.size === 0) this.byNode.delete(node);
    this.send(node, { kind: "run", run, act: "forget" });
  }

  kill(active: ActiveWorkflow): void {
    for (const [node, runs] of this.byNode) {
      for (const run of runs.values()) {
        if (run.active !== active) continue;
        run.doomed = true;
        this.send(node, { kind: "run", run: run.id, act: "kill" });
      }
    }
  }

  nodeLost(node: string): void {
    const reason = wentDown(node);
    for (const run of this.byNode.get(node)?.values() ?? [])
      this.record(run, { type: "Lost", reason });
  }

  nodeDown(node: string): void {
    this.down.add(node);
    this.nodeLost(node);
  }

  nodeBack(node: string): void {
    this.down.delete(node);
  }

  handle({ node, report, from }: NodeReported): void {
    if (report.kind === "run") {
      const run = this.find(node, report.run);
      if (!run) return this.send(node, { kind: "run", run: report.run, act: "forget" });
      if (report.result?.declined) {
        const reason = `the agent on ${run.launch.node} was stopping`;
        return this.record(run, { type: "Lost", reason, unbegun: true });
      }
      return this.record(
        run,
        report.result ? { type: "Ended", result: report.result } : { type: "Began" },
      );
    }
    if (report.kind !== "status" || (!this.byNode.has(node) && !report.runs?.length)) return;
    const present = new Set(report.runs);
    for (const run of present)
      if (!this.find(node, run)) this.send(node, { kind: "run", run, act: "forget" });
    for (const run of this.byNode.get(node)?.values() ?? []) {
      if (run.launch.process !== report.process) {
        this.record(run, { type: "Lost", reason: `the agent on ${run.launch.node} restarted` });
      } else if (present.has(run.id)) {
        run.missed = 0;
        this.record(run, { type: "Began" });
        if (run.doomed) this.send(node, { kind: "run", run: run.id, act: "kill" });
      } else if (from.reconnected || ++run.missed >= 2) {
        this.absent(run);
      }
    }
  }

  /** The agent keeps a run until it has a receipt, so this process of it never had this one. */
  private absent(run: Run): void {
    run.missed = 0;
    if (run.began || run.doomed)
      this.record(run, { type: "Lost", reason: `node ${run.launch.node} does not have it` });
    else this.launch(run);
  }

  private launch(run: Run): void {
    if (run.spec && !run.over)
      this.send(nodeOf(run), { kind: "run", run: run.id, act: "launch", spec: run.spec });
  }

  private record(run: Run, news: RunNews): void {
    if (run.over || (news.type === "Began" && run.began)) return;
    run[news.type === "Began" ? "began" : "over"] = true;
    const command = new RecordRunNews(run.active.id, run.launch, news);
    void this.lifetime.run(`record news of ${run.id}`, () => this.commands.execute(command));
  }

  private send(node: string, order: RunOrder): void {
    void this.commands.execute(new SendToNode(node, order));
  }
}

const wentDown = (node: string): string => `node ${unscoped(node).name} went down`;
const nodeOf = ({ active, launch }: Run): string => scoped(unscoped(active.id).org, launch.node);
