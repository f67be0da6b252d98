import { Injectable } from "@nestjs/common";
import { CommandBus, QueryBus } from "@nestjs/cqrs";
import { pools } from "../../../projections/pools";
import { Settings } from "../../config/server-settings";
import { unscoped } from "../../core/events";
import { Lifetime } from "../../core/lifetime";
import { Payloads } from "../../core/payloads";
import { ReadModels } from "../../core/read-models";
import { messageOf, unlessRefused } from "../../core/refusal";
import { ExpectHost } from "../../fleet/commands/expect-host.command";
import type { Demand } from "../../fleet/domain/events";
import { ListWaitingKernels } from "../../kernels/queries/list-waiting-kernels.query";
import { compareText } from "../../wire/text";
import { ListWaitingTasks } from "../../workflows/queries/list-waiting-tasks.query";
import { Census } from "../census";
import type { Pool } from "../domain/pool-state";
import { expectedHost, shareOf, takesWork } from "../domain/sizing";
import { Resizer } from "./resizer";

/** Fits each pool to the waiting work. It goes by the log and by Azure, so a restart may come at any step. */
@Injectable()
export class Autoscaler {
  private readonly docs: ReadonlyMap<string, Pool>;
  private readonly looking = new Set<string>();
  private expected = new Set<string>();
  /** How many nodes each pool's waiting work would have filled at the last look. */
  readonly wanted = new Map<string, number>();
  /** Why Azure could not be asked about a pool, while that lasts. */
  readonly troubles = new Map<string, { reason: string; until: number }>();

  constructor(
    readModels: ReadModels,
    private readonly settings: Settings,
    private readonly payloads: Payloads,
    private readonly census: Census,
    private readonly resizer: Resizer,
    private readonly commands: CommandBus,
    private readonly queries: QueryBus,
    private readonly lifetime: Lifetime,
  ) {
    this.docs = readModels.mirror(pools);
  }

  async start(): Promise<void> {
    await this.payloads.sweep("pool", (id) => [...this.docs.values()].some((it) => it.id === id));
    await this.announce();
    this.lifetime.repeat("fit the pools to the work", this.settings.pools.interval * 1000, () =>
      this.lookAtAll(),
    );
  }

  /** Tells the fleet what nodes can be made, so that work for them is let wait. */
  async announce(): Promise<void> {
    for (const key of new Set([...this.expected, ...this.docs.keys()])) {
      const pool = this.docs.get(key);
      const host = pool && takesWork(pool) ? expectedHost(unscoped(key).name, pool) : undefined;
      await this.commands.execute(new ExpectHost(key, host));
    }
    this.expected = new Set(this.docs.keys());
  }

  private async lookAtAll(): Promise<void> {
    await this.announce();
    const demands = new Map<string, Demand[]>();
    for (const [key, pool] of [...this.docs].sort(([a], [b]) => compareText(a, b))) {
      const { org, name } = unscoped(key);
      const demand = demands.get(org) ?? (await this.demandIn(org));
      const members = this.census.latest.get(key) ?? [];
      const { taken, left } = shareOf(demand, name, pool, members, Date.now());
      demands.set(org, left);
      // Work that waits for only a moment, between two tasks, is no reason to pay for a machine.
      const wanted = Math.min(taken, this.wanted.get(key) ?? 0);
      this.wanted.set(key, taken);
      if (this.looking.has(key) || (this.troubles.get(key)?.until ?? 0) > Date.now()) continue;
      this.looking.add(key);
      void this.lifetime
        .run(`look at the pool ${key}`, () => this.look(key, wanted))
        .finally(() => this.looking.delete(key));
    }
  }

  private async demandIn(org: string): Promise<Demand[]> {
    return [
      ...(await this.queries.execute(new ListWaitingKernels(org))),
      ...(await this.queries.execute(new ListWaitingTasks(org))),
    ];
  }

  private async look(key: string, wanted: number): Promise<void> {
    const { org, name } = unscoped(key);
    try {
      await this.resizer.look(
        key,
        wanted,
        async (pool, members) =>
          shareOf(await this.demandIn(org), name, pool, members, Date.now()).taken,
      );
      this.troubles.delete(key);
    } catch (error) {
      unlessRefused(error);
      // Each look would be a request that Azure refuses.
      this.troubles.set(key, {
        reason: messageOf(error),
        until: Date.now() + 12_000 * this.settings.pools.interval,
      });
    }
  }
}
