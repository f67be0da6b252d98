import { Command, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import { CloudSettings } from "../../config/cloud-settings";
import { Refusal } from "../../core/refusal";
import type { Kind } from "../domain/events";
import type { Machine } from "../domain/machine";
import type { Outcome } from "../domain/resource";
import { Operations } from "../operations";
import type { Account } from "../subscriptions";

export type Order =
  | { kind: Kind; action: "create"; machine: Machine }
  | { kind: Kind; action: "delete"; name: string }
  | { kind: "scale set"; action: "start" | "stop" | "restart"; name: string }
  | { kind: "scale set"; action: "scale"; name: string; count: number; customData?: string }
  | { kind: "scale set"; action: "remove"; name: string; instances: readonly string[] };

export { isWindows, type Machine, scaleSetSchema } from "../domain/machine";

/** Resolves when the request is logged. Its outcome follows when Azure has finished. */
export class OperateCloud extends Command<{ outcome: Promise<Outcome> }> {
  constructor(
    readonly actor: string,
    readonly account: Account,
    readonly order: Order,
    readonly operation: string,
    /** If it is a step of something larger. */
    readonly correlationId?: string,
  ) {
    super();
  }
}

@CommandHandler(OperateCloud)
export class OperateCloudHandler implements ICommandHandler<OperateCloud> {
  constructor(
    private readonly settings: CloudSettings,
    private readonly operations: Operations,
  ) {}

  async execute({
    actor,
    account,
    order,
    operation,
    correlationId,
  }: OperateCloud): Promise<{ outcome: Promise<Outcome> }> {
    const { owner, origin, always_public_ip } = this.settings;
    const common = { operation, correlationId, owner, origin, subscription: account.subscription };
    let submitted;
    if (order.action === "create") {
      const {
        name,
        location,
        size,
        image,
        delete_at: deleteAt,
        node_count: count,
        public_ip_address: address,
      } = order.machine;
      if (deleteAt !== undefined && Date.parse(deleteAt) <= Date.now())
        throw new Refusal("invalid", `The time for its deletion, ${deleteAt}, has passed.`);
      const machine = {
        ...order.machine,
        public_ip_address:
          address ?? (always_public_ip && order.kind === "vm" ? "dynamic" : undefined),
      };
      const outline = { location, size, image: image.text, deleteAt };
      submitted = this.operations.submit(
        account,
        { ...common, kind: order.kind, action: "create", name, count, outline },
        actor,
        { machine },
      );
    } else {
      const { customData, ...logged } = { customData: undefined, ...order };
      submitted = this.operations.submit(account, { ...common, ...logged }, actor, { customData });
    }
    await submitted.accepted;
    return { outcome: submitted.outcome };
  }
}
