import { Command, CommandHandler, type ICommandHandler, QueryBus } from "@nestjs/cqrs";
import type { Caller } from "../../core/caller";
import { scoped } from "../../core/events";
import { LogTail } from "../../core/log-tail";
import { Runner } from "../../core/runner";
import { node, type NodeCommand } from "../domain/node";
import { GetNode } from "../queries/get-node.query";

/** Resolves when nothing new can be placed on the node. What is there goes on. */
export class DrainNode extends Command<void> {
  constructor(
    readonly caller: Caller,
    readonly name: string,
    readonly change: Extract<NodeCommand, { type: "Drain" | "Resume" }>,
  ) {
    super();
  }
}

@CommandHandler(DrainNode)
export class DrainNodeHandler implements ICommandHandler<DrainNode> {
  constructor(
    private readonly runner: Runner,
    private readonly tail: LogTail,
    private readonly queries: QueryBus,
  ) {}

  async execute({ caller, name, change }: DrainNode): Promise<void> {
    await this.queries.execute(new GetNode(caller.org, name));
    await this.runner.execute(node, scoped(caller.org, name), change, caller);
    await this.tail.caughtUp();
  }
}
