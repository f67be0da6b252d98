import { Injectable } from "@nestjs/common";
import type { NodeDoc } from "../../../projections/nodes";
import { ServerKeys } from "../../config/server-keys";
import { scoped } from "../../core/events";
import type { NodeOrder } from "../../wire/node-protocol";
import { Link } from "./link";

/** Each node's link, by `ORG/NAME`. */
@Injectable()
export class Links {
  private readonly links = new Map<string, Link>();

  constructor(private readonly keys: ServerKeys) {}

  of(node: NodeDoc): Link {
    const id = scoped(node.org, node.name);
    let link = this.links.get(id);
    if (!link?.isFor(node)) this.links.set(id, (link = new Link(node, this.keys)));
    return link;
  }

  send(id: string, order: NodeOrder): boolean {
    return this.links.get(id)?.send(order) ?? false;
  }

  /** Tells the node why, and sends it nothing more. */
  cut(id: string, reason: string): void {
    this.send(id, { kind: "refused", reason });
    this.links.delete(id);
  }
}
