import { Command, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import type { NodeOrder } from "../../wire/node-protocol";
import { Links } from "../gateways/links";

/** Sends at most once, in the node's dialect. Resolves with false if there was no way to. */
export class SendToNode extends Command<boolean> {
  constructor(
    readonly node: string,
    readonly order: NodeOrder,
  ) {
    super();
  }
}

@CommandHandler(SendToNode)
export class SendToNodeHandler implements ICommandHandler<SendToNode> {
  constructor(private readonly links: Links) {}

  execute({ node, order }: SendToNode): Promise<boolean> {
    return Promise.resolve(this.links.send(node, order));
  }
}
