import { Command, CommandHandler, type ICommandHandler, QueryBus } from "@nestjs/cqrs";
import { isDeepStrictEqual } from "node:util";
import type { Caller } from "../../core/caller";
import { scoped } from "../../core/events";
import { Refusal } from "../../core/refusal";
import { Runner } from "../../core/runner";
import { type Labels, MAX_LABELS } from "../../wire/names";
import { node } from "../domain/node";
import { GetNode } from "../queries/get-node.query";

/** Sets the given labels, takes away those with no values, and leaves the others. */
export class LabelNode extends Command<void> {
  constructor(
    readonly caller: Caller,
    readonly name: string,
    readonly labels: Labels,
  ) {
    super();
  }
}

@CommandHandler(LabelNode)
export class LabelNodeHandler implements ICommandHandler<LabelNode> {
  constructor(
    private readonly runner: Runner,
    private readonly queries: QueryBus,
  ) {}

  async execute({ caller, name, labels }: LabelNode): Promise<void> {
    const { assignedLabels } = await this.queries.execute(new GetNode(caller.org, name));
    const assigned = new Map(Object.entries(assignedLabels));
    const changed = Object.entries(labels).filter(
      ([key, values]) => !isDeepStrictEqual(values, assigned.get(key) ?? []),
    );
    if (changed.length === 0) return;
    if (new Set([...assigned.keys(), ...changed.map(([key]) => key)]).size > MAX_LABELS) {
      throw new Refusal("too_large", `A node may be given ${MAX_LABELS} labels.`);
    }
    const command = { type: "Label", labels: Object.fromEntries(changed) } as const;
    await this.runner.execute(node, scoped(caller.org, name), command, caller);
  }
}
