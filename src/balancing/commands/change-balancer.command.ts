import { Command, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import { type Cause, scoped, unscoped } from "../../core/events";
import { LogTail } from "../../core/log-tail";
import { Runner } from "../../core/runner";
import { Board } from "../board";
import { balancer, type BalancerCommand } from "../domain/balancer";
import { BalancingRefusal } from "../domain/balancer-state";
import { Weigher } from "../reactors/weigher.reactor";

const MAX_BALANCERS = 1000;
const FIRST_PROBE_MS = 250;

/** Resolves when the change is durable, and shows in the weights. */
export class ChangeBalancer extends Command<void> {
  constructor(
    readonly cause: Cause & { readonly org: string },
    readonly lb: string,
    readonly command: BalancerCommand,
  ) {
    super();
  }
}

@CommandHandler(ChangeBalancer)
export class ChangeBalancerHandler implements ICommandHandler<ChangeBalancer> {
  constructor(
    private readonly runner: Runner,
    private readonly tail: LogTail,
    private readonly board: Board,
    private readonly weigher: Weigher,
  ) {}

  async execute({ cause, lb, command }: ChangeBalancer): Promise<void> {
    const id = scoped(cause.org, lb);
    const creates = command.type === "CreateGroup" || command.type === "Sasp";
    const { balancers } = this.board;
    const count = (): number =>
      [...balancers.keys()].filter((it) => unscoped(it).org === cause.org).length;
    if (creates && !balancers.has(id) && count() >= MAX_BALANCERS)
      throw new BalancingRefusal("notAuthorised", `there may be ${MAX_BALANCERS} balancers`);
    const { actor, correlationId } = cause;
    const events = await this.runner.execute(balancer, id, command, { actor, correlationId });
    await this.tail.caughtUp();
    if (events.some(({ type }) => type === "MembersRegistered"))
      await this.weigher.probeNewcomers(FIRST_PROBE_MS);
    await this.weigher.weigh();
  }
}
