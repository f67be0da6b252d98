import { createPublicKey, type KeyObject } from "node:crypto";
import os from "node:os";
import type { NodeDoc } from "../../../projections/nodes";
import type { ServerKeys } from "../../config/server-keys";
import {
  httpDate,
  type SignedMessage,
  signWithRsa,
  signWithSession,
  verifyMessage,
} from "../../wire/frames";
import { MUSTER_PROTOCOL, musterDialect } from "../../wire/muster-dialect";
import type { Dialect, DialectName, NodeOrder } from "../../wire/node-protocol";
import { pushyDialect } from "../../wire/pushy-dialect";
import { specificationDialect } from "../../wire/specification-dialect";
import { ReplayGuard } from "../domain/replay-guard";
import type { Peer } from "./sockets";

export const SERVER_NAME = os.hostname();

export const DIALECTS: Readonly<Record<DialectName, Dialect>> = {
  muster: musterDialect,
  specification: specificationDialect,
  "pushy-1": pushyDialect(1),
  "pushy-2": pushyDialect(2),
};

/** Every message shows its dialect, so a restarted server has nothing to remember. */
export function dialectOf({ version, body }: SignedMessage): DialectName {
  if (version === 1) return "specification";
  if (body.protocol_version === MUSTER_PROTOCOL) return "muster";
  return body.protocol_version === undefined ? "pushy-1" : "pushy-2";
}

/** The keys of one registration of one node, and the connection that it was last heard on. */
export class Link {
  readonly replays = new ReplayGuard();
  /** Changes with the node's keys, and when its name is registered again. */
  readonly sessionKey: Buffer;
  /** How many messages were sent on this link. */
  sent = 0;
  private rsaKeys?: KeyObject[];
  private connection?: { peer: Peer; dialect: DialectName };

  constructor(
    private readonly node: Pick<NodeDoc, "org" | "name" | "enrolledAt" | "publicKeys">,
    private readonly keys: ServerKeys,
  ) {
    const { org, name, enrolledAt, publicKeys } = node;
    this.sessionKey = keys.derive("session", org, name, enrolledAt, ...publicKeys);
  }

  isFor(node: NodeDoc): boolean {
    const { publicKeys, enrolledAt } = this.node;
    if (node.publicKeys === publicKeys) return node.enrolledAt === enrolledAt;
    return (
      node.enrolledAt === enrolledAt &&
      node.publicKeys.every((key, i) => key === publicKeys[i]) &&
      node.publicKeys.length === publicKeys.length
    );
  }

  signed(message: SignedMessage): boolean {
    if (message.method === "rsa2048_sha1") {
      this.rsaKeys ??= this.node.publicKeys.map((pem) => createPublicKey(pem));
    }
    return verifyMessage(message, { rsa: this.rsaKeys, session: this.sessionKey });
  }

  isAt({ outbox, routingId }: Peer): boolean {
    const known = this.connection?.peer;
    return known?.outbox === outbox && known.routingId.equals(routingId);
  }

  moveTo(peer: Peer, dialect: DialectName): void {
    this.connection = { peer, dialect };
  }

  /** Returns false if there is nowhere to send to, or no such message in the node's dialect. */
  send(order: NodeOrder, to = this.connection): boolean {
    const fields = to && DIALECTS[to.dialect].writeOrder(order);
    if (!to || !fields) return false;
    // Naming the node lets it refuse an RSA-signed message that was meant for another.
    const body = {
      server: SERVER_NAME,
      ...fields,
      node: this.node.name,
      sequence: ++this.sent,
      timestamp: httpDate(Date.now()),
    };
    const frames =
      to.dialect === "specification"
        ? signWithRsa(body, this.keys.signingKey, 1)
        : signWithSession(body, this.sessionKey);
    to.peer.outbox.push([to.peer.routingId, ...frames]);
    return true;
  }
}
