import { randomUUID } from "node:crypto";
import { Command, CommandBus, CommandHandler, type ICommandHandler, QueryBus } from "@nestjs/cqrs";
import {
  isWindows,
  type Machine,
  OperateCloud,
  scaleSetSchema,
} from "../../cloud/commands/operate-cloud.command";
import { GetAccount } from "../../cloud/queries/get-account.query";
import type { Caller } from "../../core/caller";
import { scoped } from "../../core/events";
import { InvalidInput } from "../../core/http/route";
import { LogTail } from "../../core/log-tail";
import { Payloads } from "../../core/payloads";
import { Refusal } from "../../core/refusal";
import { Runner } from "../../core/runner";
import type { PoolAgent, PoolLimits } from "../domain/events";
import { pool } from "../domain/pool";
import { Autoscaler } from "../reactors/autoscaler.reactor";
import { Resizer, setupOf } from "../reactors/resizer";

export interface PoolRequest {
  readonly limits: PoolLimits;
  readonly agent: PoolAgent;
  /** As for a scale set, without its name, its count or custom data. */
  readonly machine: object;
  readonly setup: Buffer;
}

/** Resolves when its empty scale set has been asked for. */
export class CreatePool extends Command<void> {
  constructor(
    readonly caller: Caller,
    readonly name: string,
    readonly wanted: PoolRequest,
  ) {
    super();
  }
}

@CommandHandler(CreatePool)
export class CreatePoolHandler implements ICommandHandler<CreatePool> {
  constructor(
    private readonly runner: Runner,
    private readonly payloads: Payloads,
    private readonly tail: LogTail,
    private readonly resizer: Resizer,
    private readonly autoscaler: Autoscaler,
    private readonly commands: CommandBus,
    private readonly queries: QueryBus,
  ) {}

  async execute({ caller, name, wanted }: CreatePool): Promise<void> {
    const { limits, agent, setup } = wanted;
    const account = await this.queries.execute(new GetAccount(caller.org));
    const [key, id, operation] = [scoped(caller.org, name), randomUUID(), randomUUID()];
    const machine = poolMachine(name, id, wanted.machine);
    if (this.resizer.beingMade.has(key))
      throw new Refusal("conflict", "There is a pool of that name.");
    this.resizer.beingMade.add(key);
    try {
      await this.runner.execute(
        pool,
        key,
        { type: "Create", id, operation, limits, agent },
        { actor: caller.actor, correlationId: id },
      );
      await this.payloads.put(setupOf(id), setup);
      await this.commands.execute(
        new OperateCloud(
          caller.actor,
          account,
          { kind: "scale set", action: "create", machine },
          operation,
          id,
        ),
      );
    } finally {
      this.resizer.beingMade.delete(key);
    }
    await this.tail.caughtUp();
    await this.autoscaler.announce();
  }
}

function poolMachine(name: string, id: string, given: object): Machine {
  const { data, error } = scaleSetSchema.safeParse({ ...given, name, node_count: 0 });
  if (error) throw new InvalidInput("machine", error);
  if (isWindows(data) || data.custom_data_base64 !== undefined || data.delete_at !== undefined) {
    throw new Refusal(
      "invalid",
      "A pool's machine runs Linux, and has no custom data or time of deletion.",
    );
  }
  // With a tag of its own, a scale set that has the name already is refused and not adopted.
  return { ...data, tags: { ...data.tags, pool: id } };
}
