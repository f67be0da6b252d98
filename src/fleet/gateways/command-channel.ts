import { Injectable, Logger } from "@nestjs/common";
import { Counter, Registry } from "prom-client";
import type { NodeDoc } from "../../../projections/nodes";
import { Settings } from "../../config/server-settings";
import { scoped } from "../../core/events";
import { RateLimit } from "../../core/rate-limit";
import { describeSkew } from "../../wire/chef-signature";
import {
  MalformedMessage,
  MAX_MESSAGE_SKEW_SECONDS,
  numberIn,
  readMessage,
  type SignedMessage,
  textIn,
} from "../../wire/frames";
import type { DialectName } from "../../wire/node-protocol";
import { NodeReported } from "../domain/events";
import { Presence } from "../reactors/presence.reactor";
import { Roster } from "../roster";
import { dialectOf, DIALECTS, type Link } from "./link";
import { Links } from "./links";
import { type Peer, Sockets } from "./sockets";

type Fault = "malformed" | "unknown_node" | "forged" | "stale" | "replayed" | "unencrypted";

/** Chef's server drops longer bodies, and its clients are told so. */
export const PUSHY_MAX_BODY_BYTES = 65_536;

/** Takes in what nodes send: authenticates it, translates its dialect and passes it on. */
@Injectable()
export class CommandChannel {
  private readonly logger = new Logger("nodes");
  private readonly complaints = new RateLimit(0.1, 3);
  private readonly accepted: Counter;
  private readonly refused: Counter<"reason">;

  constructor(
    private readonly settings: Settings,
    private readonly sockets: Sockets,
    private readonly links: Links,
    private readonly roster: Roster,
    private readonly presence: Presence,
    metrics: Registry,
  ) {
    this.accepted = new Counter({
      name: "muster_node_messages_total",
      help: "Authentic messages from nodes",
      registers: [metrics],
    });
    this.refused = new Counter({
      name: "muster_node_messages_refused_total",
      help: "Messages on a command socket that were refused",
      labelNames: ["reason"],
      registers: [metrics],
    });
  }

  async open(): Promise<void> {
    const received = (frames: Buffer[], peer: Peer): void => this.receive(frames, peer);
    await this.sockets.openCommandSocket("zeromq.curve_port", received);
    if (this.settings.zeromq.plain) {
      await this.sockets.openCommandSocket("zeromq.plain_port", received);
    }
  }

  private receive(frames: Buffer[], peer: Peer): void {
    let id: string | undefined;
    try {
      const message = readMessage(frames);
      const dialect = dialectOf(message);
      const node = this.claimedSender(message, dialect);
      if (!node) return this.refuse("unknown_node", "It names no node that is enrolled.");

      id = scoped(node.org, node.name);
      const link = this.links.of(node);
      const fault = this.faultOf(message, dialect, link, peer);
      if (fault) return this.refuse(...fault, id);
      this.pass(id, message, dialect, link, peer);
    } catch (error) {
      if (!(error instanceof MalformedMessage)) throw error;
      this.refuse("malformed", `Malformed message: ${error.message}.`, id);
    }
  }

  /** Whose key must have signed the message. A node can therefore speak only for itself. */
  private claimedSender({ body }: SignedMessage, dialect: DialectName): NodeDoc | undefined {
    const named = (field: string): NodeDoc | undefined =>
      this.roster.member(scoped(textIn(body, "org") ?? "", textIn(body, field) ?? ""));
    // In 7.3 `node` is a host name and `client` is the signer. Chef's client has it the other way.
    return named("node") ?? (dialect === "specification" ? named("client") : undefined);
  }

  private faultOf(
    message: SignedMessage,
    dialect: DialectName,
    link: Link,
    peer: Peer,
  ): [Fault, string] | undefined {
    if (!link.signed(message)) {
      return ["forged", "Wrong key: a message in this node's name has a bad signature."];
    }
    if (dialect === "muster" && !peer.encrypted) {
      return ["unencrypted", "Muster's own messages are taken only under CURVE."];
    }
    const now = Date.now();
    const skew = Math.round((message.sentAt - now) / 1000);
    if (Math.abs(skew) >= MAX_MESSAGE_SKEW_SECONDS) {
      const reason = describeSkew(skew, MAX_MESSAGE_SKEW_SECONDS);
      link.send({ kind: "refused", reason }, { peer, dialect });
      return ["stale", reason];
    }
    const fresh =
      dialect === "muster"
        ? link.replays.admitsSequence(numberIn(message.body, "sequence"))
        : link.replays.admitsSignature(message, link.isAt(peer), now);
    return fresh ? undefined : ["replayed", "A message was replayed, or two agents share a name."];
  }

  private pass(id: string, { body }: SignedMessage, dialect: DialectName, link: Link, peer: Peer) {
    const report = DIALECTS[dialect].readReport(body);
    const status = report.kind === "status" ? report : undefined;
    const reconnected = !link.isAt(peer) || status?.greeting === true;
    if (reconnected) link.moveTo(peer, dialect);
    this.accepted.inc();

    const samples = this.roster.samplesOf(id);
    samples.heardAt = Date.now();
    samples.problem = undefined;
    if (status?.load) samples.load = status.load;

    const incarnation = textIn(body, "incarnation_id", 64) ?? textIn(body, "incarnation", 64);
    const sentBefore = link.sent;
    const handled = this.presence.hear(
      new NodeReported(id, report, { dialect, incarnation, reconnected }),
    );
    if (reconnected || status?.wantsAnswer) {
      // Chef's client gives up on a connection that stays silent for about four seconds.
      void handled.then(() => link.sent === sentBefore && link.send({ kind: "answer" }));
    }
  }

  private refuse(fault: Fault, reason: string, node?: string): void {
    this.refused.inc({ reason: fault });
    if (node !== undefined) this.roster.samplesOf(node).problem = reason;
    if (this.complaints.allows(`${fault} ${node}`, Date.now())) {
      this.logger.warn({ msg: `Refused a message. ${reason}`, fault, node });
    }
  }
}
