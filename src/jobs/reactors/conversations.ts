import { CommandBus, EventsHandler, type IEventHandler } from "@nestjs/cqrs";
import { Settings } from "../../config/server-settings";
import { scoped, unscoped } from "../../core/events";
import { Lifetime } from "../../core/lifetime";
import { SendToNode } from "../../fleet/commands/send-to-node.command";
import { NodeReported } from "../../fleet/domain/events";
import { type NodeOrder, type NodeReport, TRAITS } from "../../wire/node-protocol";
import { RecordNodeNews } from "../commands/record-node-news.command";
import { type Duty, type Effect, Execution } from "../domain/execution";
import type { NodeNews } from "../domain/job";
import { OpenJobs } from "./open-jobs";

/** The node's own timer is a fallback, and should not fire before the server's. */
const TIMEOUT_SLACK_SECONDS = 2;

/** An honest node has only a few things to say about one job. */
const MAX_WAITING_NEWS = 16;

/** Carries out each node's `Execution`: sends its messages, and takes its news to the job. */
@EventsHandler(NodeReported)
export class Conversations implements IEventHandler<NodeReported> {
  private readonly executions = new Map<string, Execution>();
  private readonly inRehab = new Set<string>();
  /** One node's news is recorded in order, or its result could overtake its output. */
  private readonly queues = new Map<string, { last: Promise<void>; kinds: string[] }>();

  constructor(
    private readonly openJobs: OpenJobs,
    private readonly commands: CommandBus,
    private readonly lifetime: Lifetime,
    settings: Settings,
  ) {
    lifetime.repeat("send aborts to nodes in rehab", 1000, () => {
      for (const node of this.inRehab)
        this.step(node, (execution) => execution.secondPassed(settings.heartbeat.interval));
    });
  }

  /** How many nodes are being heard from. */
  get inContact(): number {
    return [...this.executions.values()].filter((it) => it.available || it.inRehab).length;
  }

  isAvailable(node: string): boolean {
    return this.executions.get(node)?.available ?? false;
  }

  handle(reported: NodeReported): void {
    if (reported.report.kind === "run") return;
    const { node, from } = reported;
    const report = markingLostOutput(reported);
    const effects = this.step(
      node,
      (execution) => execution.hear({ report, from }),
      from.incarnation,
    );
    // A node repeats a report until it has a receipt, so one that no job wants gets its own.
    if (!effects.some((effect) => "record" in effect)) this.acknowledge(node, report);
  }

  step(node: string, change: (execution: Execution) => Effect[], incarnation?: string): Effect[] {
    let execution = this.executions.get(node);
    if (!execution) this.executions.set(node, (execution = new Execution()));
    const effects = change(execution);
    if (execution.inRehab) this.inRehab.add(node);
    else this.inRehab.delete(node);

    for (const effect of effects) {
      if ("send" in effect) {
        this.send(node, this.orderFor(node, effect));
      } else {
        const { name } = unscoped(node);
        const news: NodeNews =
          "lose" in effect
            ? { type: "Lose", node: name, loss: effect.lose }
            : { type: "Report", node: name, report: effect.record, incarnation };
        this.record(node, effect.duty, news);
      }
    }
    return effects;
  }

  forget(node: string): void {
    if (this.executions.get(node)?.jobId === undefined) this.executions.delete(node);
  }

  private orderFor(node: string, effect: Extract<Effect, { send: string }>): NodeOrder | undefined {
    if (effect.send === "reset") return { kind: "abort" };
    const { jobId, deadline = Date.now() } = effect.duty;
    if (effect.send === "abort") return { kind: "abort", jobId };
    if (effect.send === "prepare") return this.openJobs.get(jobOn(node, effect.duty))?.prepare;
    const timeoutSeconds = Math.max(0, deadline - Date.now()) / 1000 + TIMEOUT_SLACK_SECONDS;
    return { kind: "start", jobId, timeoutSeconds };
  }

  private record(node: string, duty: Duty, news: NodeNews): void {
    const report = news.type === "Report" ? news.report : undefined;
    const kind = `${duty.jobId} ${report?.kind} ${report?.kind === "progress" && report.part}`;
    const queue = this.queues.get(node) ?? { last: Promise.resolve(), kinds: [] };
    // While a store is away, the node repeats itself. Once is enough.
    if (report && (queue.kinds.includes(kind) || queue.kinds.length >= MAX_WAITING_NEWS)) return;

    queue.kinds.push(kind);
    this.queues.set(node, queue);
    const command = new RecordNodeNews(jobOn(node, duty), news);
    queue.last = queue.last.then(async () => {
      await this.lifetime.run(`record news of ${node}`, async () => {
        await this.commands.execute(command);
        if (report) this.acknowledge(node, report);
      });
      queue.kinds.shift();
      if (queue.kinds.length === 0) this.queues.delete(node);
    });
  }

  private acknowledge(node: string, report: NodeReport): void {
    if (report.kind !== "progress" || report.part === undefined || !report.jobId) return;
    this.send(node, { kind: "receipt", jobId: report.jobId, part: report.part });
  }

  private send(node: string, order: NodeOrder | undefined): void {
    if (order) void this.commands.execute(new SendToNode(node, order));
  }
}

/** Past its size limit, Chef's client leaves all output out without a word. */
function markingLostOutput({ report, from }: NodeReported): NodeReport {
  if (report.kind !== "progress" || report.output || !TRAITS[from.dialect].options) return report;
  const data = Buffer.from(
    "[muster: the node returned no output; it was over the node's own limit]\n",
  );
  return { ...report, output: [{ channel: "stdout", offset: 0, data }] };
}

function jobOn(node: string, { jobId }: Duty): string {
  return scoped(unscoped(node).org, jobId);
}
