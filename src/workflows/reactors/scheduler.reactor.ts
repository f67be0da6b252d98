import { CommandBus, EventsHandler, type IEventHandler } from "@nestjs/cqrs";
import { scoped, unscoped } from "../../core/events";
import { Lifetime } from "../../core/lifetime";
import { unlessRefused } from "../../core/refusal";
import { Runner } from "../../core/runner";
import { ClaimSlots } from "../../fleet/commands/claim-slots.command";
import { HoldSlots } from "../../fleet/commands/hold-slots.command";
import { ReleaseSlots } from "../../fleet/commands/release-slots.command";
import { CapacityChanged, type Host } from "../../fleet/domain/events";
import type { Line } from "../domain/backlog";
import { type Attempt, type Launch, runId } from "../domain/events";
import { queueOf } from "../domain/requirements";
import { workflow } from "../domain/workflow";
import { type ActiveWorkflow, ActiveWorkflows } from "./active-workflows";

/** What one round of placing has found out, and need not ask again. */
interface Round {
  readonly blocked: Set<Line>;
  /** Nodes left to drain for a wide task, which narrow ones would otherwise starve for ever. */
  readonly draining: Set<string>;
}

interface Share {
  slots: number;
  servedAt: number;
}

interface Candidate {
  readonly active: ActiveWorkflow;
  readonly share: Share;
  readonly line: Line;
  readonly attempt: Attempt;
}

/** Places ready tasks whenever there are new ones or a slot is freed. It never polls. */
@EventsHandler(CapacityChanged)
export class Scheduler implements IEventHandler<CapacityChanged> {
  /** By `ORG/USER`. */
  private readonly shares = new Map<string, Share>();
  private readonly held = new Map<string, number>();
  /** By organisation. */
  private readonly placers = new Map<string, () => void>();
  private served = 0;

  constructor(
    private readonly active: ActiveWorkflows,
    private readonly runner: Runner,
    private readonly commands: CommandBus,
    private readonly lifetime: Lifetime,
  ) {}

  handle({ org }: CapacityChanged): void {
    if (this.active.byId.size === 0) return;
    const place =
      this.placers.get(org) ?? this.lifetime.onDemand("place tasks", () => this.place(org));
    this.placers.set(org, place);
    place();
  }

  /** Counts an attempt's slots against its node and its owner. */
  hold(active: ActiveWorkflow, launch: Launch): void {
    const holder = runId(active.id, launch);
    if (this.held.has(holder)) return;
    this.held.set(holder, launch.slots);
    const share = this.shareOf(active);
    share.slots += launch.slots;
    share.servedAt = ++this.served;
    active.backlog.placed(launch.task, launch.node);
    void this.commands.execute(
      new HoldSlots(holder, scoped(unscoped(active.id).org, launch.node), launch.slots),
    );
  }

  /** @param finished The task has left its results on the node, which ties its group there. */
  release(active: ActiveWorkflow, attempt: Attempt, finished: boolean): void {
    const holder = runId(active.id, attempt);
    this.shareOf(active).slots -= this.held.get(holder) ?? 0;
    if (this.held.delete(holder) && !finished) active.backlog.displaced(attempt.task);
    void this.commands.execute(new ReleaseSlots(holder));
  }

  private async place(org: string): Promise<void> {
    const round: Round = { blocked: new Set(), draining: new Set() };
    for (let next; (next = this.fairest(org, round));) {
      const { active, line, attempt } = next;
      const { slots } = line.need;
      const accepts = (host: Host): boolean =>
        !round.draining.has(host.name) && active.backlog.unmet(host, line.need) === undefined;
      const answer = await this.commands.execute(
        new ClaimSlots({ org, holder: runId(active.id, attempt), slots, accepts }),
      );
      if (answer.granted) {
        line.shift();
        this.launch(active, {
          task: attempt.task,
          attempt: attempt.attempt,
          node: answer.granted.name,
          process: answer.process,
          slots,
          queue: queueOf(answer.granted),
        });
      } else {
        if (!answer.anyFree) return;
        round.blocked.add(line);
        if (answer.draining !== undefined) round.draining.add(answer.draining);
      }
    }
  }

  /** The next task of the user who holds the fewest slots; of equals, the one served longest ago. */
  private fairest(org: string, { blocked }: Round): Candidate | undefined {
    let best: Candidate | undefined;
    for (const active of this.active.byId.values()) {
      if (!active.launching || unscoped(active.id).org !== org) continue;
      const share = this.shareOf(active);
      if (best && (share.slots - best.share.slots || share.servedAt - best.share.servedAt) >= 0)
        continue;
      for (const line of active.backlog.open()) {
        if (blocked.has(line) || !line.first) continue;
        best = { active, share, line, attempt: line.first };
        break;
      }
    }
    return best;
  }

  private launch(active: ActiveWorkflow, launch: Launch): void {
    this.hold(active, launch);
    void this.lifetime.run("launch a task", async () => {
      try {
        await this.runner.execute(workflow, active.id, { type: "Launch", launch });
      } catch (error) {
        unlessRefused(error);
        // It was paused or aborted just now, or an append that seemed to fail has been acted on.
        const waits = await this.runner.read(workflow, active.id, (state) => {
          active.launching &&= state.state !== "paused" && !state.aborting;
          return state.ready.get(launch.task) === launch.attempt;
        });
        if (waits) active.backlog.add({ task: launch.task, attempt: launch.attempt });
        this.release(active, launch, false);
      }
    });
  }

  private shareOf({ id, account }: ActiveWorkflow): Share {
    const user = scoped(unscoped(id).org, account.name);
    const share = this.shares.get(user) ?? { slots: 0, servedAt: 0 };
    this.shares.set(user, share);
    return share;
  }
}
