import { constants, createPublicKey, type KeyObject, privateDecrypt } from "node:crypto";
import { curveKeyPair, Dealer, type Readable, type Socket, Subscriber } from "zeromq";
import type { Logger } from "../config/logging";
import { Bell } from "../core/bell";
import { RateLimit } from "../core/rate-limit";
import { messageOf } from "../core/refusal";
import { SendQueue } from "../core/send-queue";
import {
  httpDate,
  MAX_MESSAGE_SKEW_SECONDS,
  numberIn,
  readMessage,
  type SignedMessage,
  signWithSession,
  verifyMessage,
} from "../wire/frames";
import { MUSTER_PROTOCOL, readOrder, writeReport } from "../wire/muster-dialect";
import type { AgentConnection, NodeOrder, NodeReport } from "../wire/node-protocol";
import { MAX_SLOTS } from "../wire/task-protocol";
import type { Identity } from "./identity";
import { ServerWatch } from "./server-watch";

/** A job's command, environment and file, all at their limits and escaped, fit into this. */
const MAX_ORDER_BYTES = 2 * 1024 * 1024;

export interface ConnectionHost {
  readonly identity: Identity;
  readonly incarnation: string;
  readonly logger: Logger;
  obey(order: NodeOrder): void;
  /** It is time to send a heartbeat. */
  beat(flags: { greeting?: boolean; wantsAnswer?: boolean }): void;
  /** The configuration should be fetched again. */
  troubled(why: string, serverOffline: boolean): void;
}

/** Rises across connections and, by starting from the time, across restarts. */
let sequence = Date.now() * 1000;

/** The agent's two sockets, for one configuration. ZeroMQ reconnects them by itself. */
export class Connection {
  private readonly session: Buffer;
  private readonly serverKey: KeyObject;
  private readonly watch: ServerWatch;
  private readonly commands: Dealer;
  private readonly heartbeats: Subscriber;
  private readonly outbox: SendQueue<string[]>;
  private readonly timer: NodeJS.Timeout;
  private readonly complaints = new RateLimit(0.02, 2);
  private readonly changed = new Bell();
  private stage: "apart" | "shaking hands" | "connected" = "apart";
  private refused = false;
  /** Whether the server has ever spoken on the command socket. */
  proven = false;

  constructor(
    private readonly details: AgentConnection,
    private readonly host: ConnectionHost,
  ) {
    this.session = sessionKeyOf(details, host.identity.key);
    this.serverKey = createPublicKey(details.public_key);
    this.watch = new ServerWatch(details);

    const { publicKey, secretKey } = curveKeyPair();
    this.commands = new Dealer({
      ...socketOptions(details.command_address, details),
      curveServerKey: details.curve_public_key,
      curvePublicKey: publicKey,
      curveSecretKey: secretKey,
      sendHighWaterMark: 16 + 2 * MAX_SLOTS,
      sendTimeout: 0,
      linger: 500,
    });
    this.outbox = new SendQueue<string[]>(this.commands, (err) =>
      host.logger.debug({ err }, "A message was dropped"),
    );
    this.commands.events.on("connect", () => this.enter("shaking hands"));
    this.commands.events.on("disconnect", () => this.enter("apart"));
    this.commands.events.on("handshake", () => {
      this.watch.shookHands();
      this.enter("connected");
      host.beat({ greeting: true });
    });
    this.heartbeats = new Subscriber({
      ...socketOptions(details.heartbeat_address, details),
      linger: 0,
    });
    this.heartbeats.subscribe();

    this.listen(this.commands, details.command_address, (message) => this.onOrder(message));
    this.listen(this.heartbeats, details.heartbeat_address, (message) => this.onHeartbeat(message));
    this.timer = setInterval(() => this.onInterval(), details.interval * 1000);
  }

  get usable(): boolean {
    return this.stage === "connected" && this.watch.online;
  }

  /** Whether it is usable, once a handshake that is under way has had its time. */
  async recovers(signal: AbortSignal): Promise<boolean> {
    const { interval, offline_threshold: intervals } = this.details;
    if (this.stage === "shaking hands")
      await this.changed.next(signal, intervals * interval * 1000);
    return this.usable;
  }

  /** Whether this connection works, and would be opened the same way from `details`. */
  serves(details: AgentConnection): boolean {
    const lasting = (of: AgentConnection): string =>
      JSON.stringify({ ...of, session_key: "", server_time: "" });
    return (
      this.usable &&
      !this.watch.deaf &&
      !this.refused &&
      lasting(details) === lasting(this.details) &&
      sessionKeyOf(details, this.host.identity.key).equals(this.session)
    );
  }

  /** Drops the report while the server is away (4.3). Whatever matters is sent again. */
  send(report: NodeReport): void {
    if (!this.usable) return;
    const { identity, incarnation } = this.host;
    const body = {
      protocol_version: MUSTER_PROTOCOL,
      ...writeReport(report),
      org: identity.org,
      node: identity.name,
      incarnation_id: incarnation,
      sequence: ++sequence,
      timestamp: httpDate(Date.now()),
    };
    this.outbox.push(signWithSession(body, this.session));
  }

  async close(): Promise<void> {
    clearInterval(this.timer);
    this.heartbeats.close();
    await this.outbox.flushed();
    // What is still queued when there is no server is of no use to a later one.
    if (!this.usable) this.commands.linger = 0;
    this.enter("apart");
    this.commands.close();
  }

  private enter(stage: Connection["stage"]): void {
    this.stage = stage;
    this.changed.ring();
  }

  private listen(
    socket: Socket & Readable,
    address: string,
    on: (it: SignedMessage) => void,
  ): void {
    socket.connect(address);
    void (async () => {
      for await (const frames of socket) {
        try {
          on(this.authentic(frames));
        } catch (error) {
          if (this.complaints.allows(address, Date.now())) {
            this.host.logger.error(`Ignored a message from ${address}: ${messageOf(error)}`);
          }
        }
      }
    })();
  }

  private authentic(frames: Buffer[]): SignedMessage {
    const message = readMessage(frames, MAX_ORDER_BYTES);
    if (!verifyMessage(message, { rsa: [this.serverKey], session: this.session })) {
      throw new Error("wrong key; the server that gave us our configuration did not sign it");
    }
    const skew = Math.abs(Math.round((message.sentAt - Date.now()) / 1000));
    if (skew >= MAX_MESSAGE_SKEW_SECONDS) {
      throw new Error(`clock skew; its time differs from this machine's by ${skew} s`);
    }
    return message;
  }

  private onOrder({ body }: SignedMessage): void {
    const order = readOrder(body);
    if (order?.kind === "refused") {
      this.refused = true;
      return this.host.troubled(`The server refuses this node. ${order.reason}`, false);
    }
    this.proven = true;
    this.watch.answered();
    if (order?.kind === "status") this.host.beat({});
    else if (order) this.host.obey(order);
  }

  private onHeartbeat({ body, sentAt }: SignedMessage): void {
    if (body.type !== "heartbeat") return;
    const beat = {
      incarnation: body.incarnation_id,
      sequence: numberIn(body, "sequence") ?? 0,
      sentAt,
    };
    if (this.watch.heartbeat(beat)) this.host.beat({ greeting: true });
    if ((numberIn(body, "interval") ?? this.details.interval) !== this.details.interval) {
      this.host.troubled("The server's heartbeat interval has changed.", false);
    }
  }

  private onInterval(): void {
    const { watch, host, details } = this;
    if (watch.intervalPassed()) {
      host.troubled(
        `The server's heartbeats from ${details.heartbeat_address} have stopped.`,
        true,
      );
    } else if (watch.online && watch.deaf) {
      host.troubled(`The server does not answer at ${details.command_address}.`, false);
    }
    host.beat({ wantsAnswer: watch.wantsAnswer || undefined });
  }
}

function sessionKeyOf({ session_key: sealed }: AgentConnection, key: KeyObject): Buffer {
  const padding = constants.RSA_PKCS1_OAEP_PADDING;
  return privateDecrypt({ key, padding }, Buffer.from(sealed, "base64"));
}

function socketOptions(address: string, { interval }: AgentConnection) {
  return {
    // With this on, a host name would be looked up as IPv6 first, where the server may not listen.
    ipv6: address.includes("["),
    maxMessageSize: MAX_ORDER_BYTES,
    // ZeroMQ adds a random share of the interval to every wait.
    reconnectInterval: Math.ceil(Math.min(250, interval * 500)),
    reconnectMaxInterval: Math.ceil(Math.min(4000, interval * 1000)),
    tcpKeepalive: 1,
  };
}
