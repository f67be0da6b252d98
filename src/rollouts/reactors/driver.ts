import { CommandBus, QueryBus } from "@nestjs/cqrs";
import { FindPrincipal } from "../../access/queries/find-principal.query";
import type { MemberHealth } from "../../balancing/domain/events";
import { GetHealth } from "../../balancing/queries/get-health.query";
import { mayRun } from "../../core/account";
import { SYSTEM_ACTOR, unscoped } from "../../core/events";
import { Runner } from "../../core/runner";
import type { RolloutTerms, Step } from "../domain/events";
import { leavesEnough, membersByNode, servingIn, unheard } from "../domain/plan";
import { rollout, type RolloutCommand } from "../domain/rollout";
import { Inputs } from "../rollout-inputs";
import { NodeStep } from "./node-step";

export interface Tools {
  readonly runner: Runner;
  readonly inputs: Inputs;
  readonly commands: CommandBus;
  readonly queries: QueryBus;
  /** The log is from a backup, so a command that it does not show may have run. */
  readonly doubtful: boolean;
}

/** Takes one rollout forward: it begins nodes, and lets each that has begun take its next step. */
export class Driver {
  /** A restart forgets these, so every wait begins again in full. */
  private readonly steps = new Map<string, NodeStep>();
  private stuckSince?: number;
  /** What kept it from beginning a node at the last look. It completes "waiting for". */
  waitingFor?: string;

  constructor(
    private readonly key: string,
    private readonly tools: Tools,
  ) {}

  /** What holds a node up, if it was still at that step at the last look. */
  holdupOf({ node, status }: Step): string | undefined {
    const step = this.steps.get(node);
    return step?.phase === status ? step.waitingFor : undefined;
  }

  /** Returns false when the rollout has ended. */
  async look(): Promise<boolean> {
    const { key, tools } = this;
    const { terms, ended, stopping, active, waiting } = await tools.runner.read(
      rollout,
      key,
      (state) => ({
        ...state,
        active: [...state.active].flatMap((node) => state.steps.get(node) ?? []),
        waiting: state.active.size < (state.terms?.concurrency ?? 0) ? [...state.waiting] : [],
      }),
    );
    if (!terms || ended) return false;

    const { org, name: id } = unscoped(key);
    const cause = { actor: SYSTEM_ACTOR, correlationId: id };
    const health = await tools.queries.execute(new GetHealth(org, terms.group, terms.balancers));
    const owner = await tools.queries.execute(new FindPrincipal(org, terms.account.name));
    if (!mayRun(owner, terms.account)) {
      await this.stop("its owner may no longer run commands", "aborted");
    }
    if (!health) await this.stop("the group was removed");

    const members = health?.members ?? [];
    const byNode = membersByNode(members);
    const caller = {
      org,
      name: terms.account.name,
      role: "runner",
      since: terms.account.since,
      runOn: owner?.runOn,
      ...cause,
    } as const;
    const scene = {
      ...tools,
      id,
      terms,
      caller,
      stopping: stopping?.outcome,
      members,
      gone: !health,
      known: health?.complete ?? true,
    };
    for (const node of this.steps.keys())
      if (!active.some((step) => step.node === node)) this.steps.delete(node);
    await Promise.all(
      active.map(async (step) => {
        const { node, status } = step;
        const kept = this.steps.get(node);
        const taker = kept?.phase === status ? kept : new NodeStep(status);
        this.steps.set(node, taker);
        const move = await taker.next({ ...scene, step, own: byNode.get(node) ?? [] });
        if (move) await this.decide({ ...move, node });
      }),
    );
    if (stopping) this.waitingFor = undefined;
    else if (scene.known) await this.begin(terms, members, active, waiting);
    else this.waitingFor = "the balancers to find the server, which has just started";
    return true;
  }

  private async decide(command: RolloutCommand): Promise<void> {
    const cause = { actor: SYSTEM_ACTOR, correlationId: unscoped(this.key).name };
    await this.tools.runner.execute(rollout, this.key, command, cause);
  }

  private stop(reason: string, outcome: "failed" | "aborted" = "failed"): Promise<void> {
    return this.decide({ type: "Stop", outcome, reason });
  }

  private async begin(
    terms: RolloutTerms,
    members: readonly MemberHealth[],
    active: readonly Step[],
    waiting: readonly string[],
  ): Promise<void> {
    const byNode = membersByNode(members);
    // Those that have begun may not show as drained yet.
    const begun = new Set(active.map(({ node }) => node));
    let serving = members.filter(
      (it) => it.serving && it.unheardBy.length === 0 && !begun.has(it.node ?? ""),
    ).length;
    for (const node of waiting) {
      const own = byNode.get(node) ?? [];
      if (begun.size >= terms.concurrency) break;
      if (!leavesEnough(serving, own, terms.minHealthy)) continue;
      serving -= servingIn(own);
      begun.add(node);
      await this.decide({ type: "Begin", node });
    }
    this.stuckSince = begun.size > 0 ? undefined : (this.stuckSince ?? performance.now());
    this.waitingFor = undefined;
    if (this.stuckSince === undefined) return;
    const silent = unheard(members);
    const why = silent && ` (${silent} has not asked about some of them)`;
    this.waitingFor = `room to drain: ${serving} serving, and ${terms.minHealthy} must stay${why}`;
    if (performance.now() - this.stuckSince > terms.patience * 1000) {
      await this.stop(
        `another node would have left fewer than ${terms.minHealthy} healthy members${why}`,
      );
    }
  }
}
