import { Command, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import type { Caller } from "../../core/caller";
import { scoped } from "../../core/events";
import { Runner } from "../../core/runner";
import type { Labels } from "../../wire/names";
import type { Facts } from "../../wire/node-protocol";
import { node } from "../domain/node";

/** A node's account of itself. It is logged only if it has changed. */
export class DescribeNode extends Command<void> {
  constructor(
    readonly caller: Caller,
    readonly facts: Facts,
    readonly labels: Labels,
  ) {
    super();
  }
}

@CommandHandler(DescribeNode)
export class DescribeNodeHandler implements ICommandHandler<DescribeNode> {
  constructor(private readonly runner: Runner) {}

  async execute({ caller, facts, labels }: DescribeNode): Promise<void> {
    const id = scoped(caller.org, caller.name);
    await this.runner.execute(node, id, { type: "Describe", facts, labels }, caller);
  }
}
