import { randomUUID } from "node:crypto";
import { Injectable } from "@nestjs/common";
import { CommandBus, QueryBus } from "@nestjs/cqrs";
import { IssueEnrolmentToken } from "../../access/commands/issue-enrolment-token.command";
import { RevokePrincipal } from "../../access/commands/revoke-principal.command";
import { OperateCloud } from "../../cloud/commands/operate-cloud.command";
import { GetAccount } from "../../cloud/queries/get-account.query";
import { GetOperation } from "../../cloud/queries/get-operation.query";
import { TrustAnchor } from "../../config/server-keys";
import type { Caller } from "../../core/caller";
import { unscoped } from "../../core/events";
import { Payloads } from "../../core/payloads";
import { unlessRefused } from "../../core/refusal";
import { Runner } from "../../core/runner";
import { DrainNode } from "../../fleet/commands/drain-node.command";
import { Census, type Count, drainerOf, namesOf } from "../census";
import { bootScript } from "../domain/boot-script";
import { POOL_LABEL, type Removal } from "../domain/events";
import { pool } from "../domain/pool";
import type { Pool } from "../domain/pool-state";
import { type Member, resize, type Resize, toDrain } from "../domain/sizing";

/** Takes one pool one step further. */
@Injectable()
export class Resizer {
  /** Pools whose scale set is about to be asked for, by the request that is making them. */
  readonly beingMade = new Set<string>();

  constructor(
    private readonly anchor: TrustAnchor,
    private readonly runner: Runner,
    private readonly payloads: Payloads,
    private readonly census: Census,
    private readonly commands: CommandBus,
    private readonly queries: QueryBus,
  ) {}

  /** @param recount How many nodes the work that is waiting by then would fill. */
  async look(key: string, wanted: number, recount: Recount): Promise<void> {
    const state = await this.runner.read(pool, key, (it) => it);
    if (!state || state.stage === "failed" || this.beingMade.has(key)) return;
    const { org } = unscoped(key);
    const caller: Caller = {
      org,
      name: "",
      role: "admin",
      actor: drainerOf(key),
      correlationId: state.id,
    };
    const scene = { key, state, caller };
    if (state.operation) {
      // Its first VMs may be at work long before Azure has finished with the last.
      if (state.operation.kind === "grow")
        await this.welcome(scene, (await this.census.take(key, state, false)).members);
      return this.conclude(scene, state.operation.id);
    }

    const plan = ({ members }: Count): Resize => resize(state, members, wanted, Date.now());
    let count = await this.census.take(key, state, false);
    if (plan(count) || count.strays.length > 0 || (state.deleting && count.members.length === 0)) {
      count = await this.census.take(key, state, true);
    }
    const { members, strays } = count;
    await this.welcome(scene, members);
    for (const node of strays) await this.revoke(caller, node);

    const step = plan(count);
    if (step && "grow" in step) {
      // Work that was placed while Azure was being asked would count as waiting and as running.
      const still = Math.min(wanted, await recount(state, members));
      const due = resize(state, members, still, Date.now());
      return due && "grow" in due ? this.grow(scene, members.length, due.grow, still) : undefined;
    }
    if (step) return this.shrink(scene, step.remove);
    if (state.deleting && members.length === 0 && Date.now() >= state.retryAt) {
      await this.operate(scene, { type: "Finish" }, () => ({ action: "delete" }));
    }
  }

  private async conclude({ key, state, caller }: Scene, operation: string): Promise<void> {
    const found = await this.queries
      .execute(new GetOperation(caller.org, operation))
      .catch(unlessRefused);
    if (found?.status === "running") return;
    const lost = { reason: "The server stopped before Azure was asked.", interrupted: true };
    const { reason: error, interrupted } = found ?? lost;
    this.census.outdate(key);
    const events = await this.runner.execute(
      pool,
      key,
      { type: "Conclude", operation, error, interrupted },
      caller,
    );
    if (events.some(({ type }) => type === "PoolDeleted" || type === "PoolFailed"))
      await this.payloads.remove(setupOf(state.id));
  }

  /** Logs the nodes that have joined, and drains just those that should be, whatever a restart has left. */
  private async welcome({ key, state, caller }: Scene, members: readonly Member[]): Promise<void> {
    const nodes = await this.census.nodesOf(key, state);
    const due = toDrain(state, members);
    const listed = new Set(members.map(({ instance }) => instance));
    // Only once its node has been revoked, since this is how a stray is known to be ours.
    const gone = Object.entries(state.joined).flatMap(([instance, node]) =>
      listed.has(instance) || nodes.has(node) ? [] : [instance],
    );
    for (const { instance, node } of members) {
      const { facts, drain, reason } = nodes.get(node) ?? {};
      if (facts && reason && state.joined[instance] !== node)
        await this.runner.execute(pool, key, { type: "Join", instance, node, facts, gone }, caller);
      if (due.has(node) && facts && !drain) await this.drain(caller, node);
      if (!due.has(node) && drain?.by === caller.actor) await this.resume(caller, node);
    }
  }

  private async grow(scene: Scene, from: number, by: number, waiting: number): Promise<void> {
    const { key, state, caller } = scene;
    const { name } = unscoped(key);
    const { agent, limits } = state;
    await this.operate(scene, { type: "Grow", from, to: from + by, waiting }, async () => {
      const terms = {
        seconds: limits.enrolTimeout,
        uses: by,
        names: namesOf(name),
        labels: { ...agent.labels, [POOL_LABEL]: [name] },
      };
      const { token } = await this.commands.execute(
        new IssueEnrolmentToken(caller, { ...terms, correlationId: state.id }),
      );
      const script = bootScript({
        agent,
        token,
        ca: this.anchor.pem,
        setup: await this.payloads.get(setupOf(state.id)),
      });
      return {
        action: "scale",
        count: from + by,
        customData: Buffer.from(script).toString("base64"),
      };
    });
  }

  /** Drained first and looked at again, so that nothing can land on a node between the look and its end. */
  private async shrink(scene: Scene, chosen: readonly Removal[]): Promise<void> {
    const { key, state, caller } = scene;
    // An instance that never enrolled has no node, and a node of its name may be somebody else's.
    const own = await this.census.nodesOf(key, state);
    for (const { node } of chosen) if (own.has(node)) await this.drain(caller, node);
    const { members } = await this.census.take(key, state, false);
    const now = new Map(members.map((it) => [it.instance, it.state]));
    const removals = chosen.filter(
      ({ instance }) => !/busy|awaited|held/.test(now.get(instance) ?? ""),
    );
    if (removals.length === 0 && state.doomed.length === 0) return;
    await this.operate(scene, { type: "Shrink", removals }, async () => {
      for (const { node } of removals) if (own.has(node)) await this.revoke(caller, node);
      return { action: "remove", instances: removals.map(({ instance }) => instance) };
    });
  }

  private async operate(
    { key, caller }: Scene,
    command: Step,
    prepare: () => Change | Promise<Change>,
  ): Promise<void> {
    const { org, name } = unscoped(key);
    const account = await this.queries.execute(new GetAccount(org));
    const operation = randomUUID();
    if ((await this.runner.execute(pool, key, { ...command, operation }, caller)).length === 0)
      return;
    const order = { kind: "scale set", name, ...(await prepare()) } as const;
    await this.commands.execute(
      new OperateCloud(caller.actor, account, order, operation, caller.correlationId),
    );
  }

  private async drain(caller: Caller, node: string): Promise<void> {
    const change = {
      type: "Drain",
      drain: { by: caller.actor, entirely: true },
      overrides: false,
    } as const;
    await this.commands.execute(new DrainNode(caller, node, change));
  }

  private resume(caller: Caller, node: string): Promise<void> {
    return this.commands.execute(new DrainNode(caller, node, { type: "Resume", by: caller.actor }));
  }

  private async revoke(caller: Caller, node: string): Promise<void> {
    await this.commands.execute(new RevokePrincipal(caller, "node", node));
  }
}

type Recount = (state: Pool, members: readonly Member[]) => Promise<number>;

interface Scene {
  readonly key: string;
  readonly state: Pool;
  readonly caller: Caller;
}

type Step =
  | { type: "Grow"; from: number; to: number; waiting: number }
  | { type: "Shrink"; removals: readonly Removal[] }
  | { type: "Finish" };

type Change =
  | { action: "scale"; count: number; customData: string }
  | { action: "remove"; instances: readonly string[] }
  | { action: "delete" };

/** The key of a pool's own script, which may hold secrets. */
export const setupOf = (id: string): string => `pool/${id}`;
