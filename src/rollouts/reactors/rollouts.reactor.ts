import { CommandBus, EventsHandler, type IEventHandler, QueryBus } from "@nestjs/cqrs";
import { rollouts } from "../../../projections/rollouts";
import { pause } from "../../core/bell";
import { scoped } from "../../core/events";
import { Lifetime } from "../../core/lifetime";
import { Committed } from "../../core/log-tail";
import { ReadModels } from "../../core/read-models";
import { Runner } from "../../core/runner";
import { rolloutStreams } from "../domain/events";
import { rollout } from "../domain/rollout";
import { Inputs } from "../rollout-inputs";
import { Driver } from "./driver";
import { Drivers } from "./drivers";

/** A balancer's question and a probe's answer are not events, so they are looked for. */
const LOOK_MS = 100;

/** Drives every open rollout, from the log alone, so that a restart may come at any step. */
@EventsHandler(Committed)
export class Rollouts implements IEventHandler<Committed> {
  constructor(
    private readonly readModels: ReadModels,
    private readonly runner: Runner,
    private readonly inputs: Inputs,
    private readonly drivers: Drivers,
    private readonly commands: CommandBus,
    private readonly queries: QueryBus,
    private readonly lifetime: Lifetime,
  ) {}

  /** @param doubtfulBefore What began before this may have gone further than the log says. */
  async start(doubtfulBefore = ""): Promise<void> {
    const open = await this.readModels.all(rollouts, { index: "open", prefix: "" });
    await this.inputs.keepOnly(open.map(({ org, id }) => scoped(org, id)));
    for (const { org, id, createdAt } of open) {
      const key = scoped(org, id);
      if (createdAt < doubtfulBefore) {
        await this.runner.execute(rollout, key, {
          type: "Stop",
          outcome: "aborted",
          reason: "the log was restored from a backup",
        });
      }
      this.drive(key, createdAt < doubtfulBefore);
    }
  }

  handle({ events }: Committed): void {
    for (const event of events) {
      if (rolloutStreams.has(event) && event.type === "RolloutStarted")
        this.drive(rolloutStreams.idOf(event));
    }
  }

  private drive(key: string, doubtful = false): void {
    const { runner, inputs, commands, queries, lifetime } = this;
    const driver = new Driver(key, { runner, inputs, commands, queries, doubtful });
    this.drivers.set(key, driver);
    void lifetime.run(`drive the rollout ${key}`, async () => {
      await runner.resume(rollout, key);
      while (await driver.look()) {
        await pause(LOOK_MS, lifetime.signal);
        if (lifetime.signal.aborted) return;
      }
      this.drivers.delete(key);
      await inputs.drop(key);
    });
  }
}
