import { Injectable } from "@nestjs/common";
import type { NodeDoc } from "../../../projections/nodes";
import { ServerKeys } from "../../config/server-keys";
import { scoped } from "../../core/events";
import { Fence } from "../../core/fence";
import { Lifetime } from "../../core/lifetime";
import type { NodeOrder } from "../../wire/node-protocol";
import { Link } from "./link";

/** A node's later orders supersede its earlier ones, and its heartbeats bring back any that is owed. */
const MAX_HELD_ORDERS = 4;

/** Each node's link, by `ORG/NAME`. */
@Injectable()
export class Links {
  private readonly links = new Map<string, Link>();

  private readonly held = new Map<string, NodeOrder[]>();

  constructor(
    private readonly keys: ServerKeys,
    private readonly fence: Fence,
    private readonly lifetime: Lifetime,
  ) {}

  of(node: NodeDoc): Link {
    const id = scoped(node.org, node.name);
    let link = this.links.get(id);
    if (!link?.isFor(node)) this.links.set(id, (link = new Link(node, this.keys)));
    return link;
  }

  send(id: string, order: NodeOrder): boolean {
    const harmless = order.kind === "receipt" || order.kind === "refused";
    if (harmless || (this.fence.open && this.held.size === 0)) {
      return this.links.get(id)?.send(order) ?? false;
    }
    // Another server may be in charge by now. If so, this is never sent.
    if (this.held.size === 0) void this.lifetime.run("send held orders", () => this.sendHeld());
    this.held.set(id, [...(this.held.get(id) ?? []), order].slice(-MAX_HELD_ORDERS));
    return true;
  }

  /** Tells the node why, and sends it nothing more. */
  cut(id: string, reason: string): void {
    this.send(id, { kind: "refused", reason });
    this.links.delete(id);
  }

  private async sendHeld(): Promise<void> {
    await this.fence.pass();
    for (const [id, orders] of this.held)
      for (const order of orders) this.links.get(id)?.send(order);
    this.held.clear();
  }
}
