import { isIPv6 } from "node:net";
import { setImmediate } from "node:timers/promises";
import { Injectable, Logger } from "@nestjs/common";
import { Publisher, Router, type Socket } from "zeromq";
import { hostAndPort, type Listener, Ports } from "../../config/ports";
import { ServerKeys } from "../../config/server-keys";
import { Settings } from "../../config/server-settings";
import { pause } from "../../core/bell";
import { SendQueue } from "../../core/send-queue";
import { type Frames, MAX_BODY_BYTES } from "../../wire/frames";
import { MAX_SLOTS } from "../../wire/task-protocol";
import { Roster } from "../roster";

/** One node's connection to a command socket. */
export interface Peer {
  readonly encrypted: boolean;
  readonly routingId: Buffer;
  readonly outbox: SendQueue<(string | Buffer)[]>;
}

export type Broadcast = (frames: Frames) => void;

/** Section 3.2.1 asks for short queues: a message that waits long is of no use. */
const QUEUE_MESSAGES = 64;

/** Waking up costs more than a heartbeat does, so from this many nodes on their messages gather. */
const CROWD = 500;
const GATHER_MS = 50;
const BATCH_MESSAGES = 256;

async function* inBatches(router: Router, crowded: () => boolean): AsyncGenerator<Buffer[][]> {
  for await (const first of router) {
    const batch = [first];
    while (batch.length < BATCH_MESSAGES && !router.closed && router.readable)
      batch.push(await router.receive());
    yield batch;
    if (batch.length === BATCH_MESSAGES) await setImmediate();
    else if (crowded()) await pause(GATHER_MS);
  }
}

/** The server's ZeroMQ sockets. They carry frames and understand none. */
@Injectable()
export class Sockets {
  private readonly logger = new Logger("zeromq");
  private readonly sockets: Socket[] = [];
  private readonly outboxes: { flushed(): Promise<void> }[] = [];

  constructor(
    private readonly settings: Settings,
    private readonly keys: ServerKeys,
    private readonly ports: Ports,
    private readonly roster: Roster,
  ) {}

  async openCommandSocket(
    listener: "zeromq.plain_port" | "zeromq.curve_port",
    received: (frames: Buffer[], from: Peer) => void,
  ): Promise<void> {
    const encrypted = listener === "zeromq.curve_port";
    const router = new Router({
      ...this.options(),
      ...(encrypted ? { curveServer: true, curveSecretKey: this.keys.curve.secretKey } : {}),
      // Over this size ZeroMQ hangs up unread. Just under it, we refuse and can say why.
      maxMessageSize: 2 * MAX_BODY_BYTES,
      receiveHighWaterMark: QUEUE_MESSAGES,
    });
    const outbox = await this.bind(router, listener);
    void (async () => {
      for await (const batch of inBatches(router, () => this.roster.docs.size >= CROWD)) {
        for (const [routingId, ...frames] of batch) {
          try {
            if (routingId) received(frames, { encrypted, routingId, outbox });
          } catch (error) {
            this.logger.error({ msg: "Could not handle a node's message", err: error });
          }
        }
      }
    })().catch((error: unknown) => {
      if (!router.closed) throw error;
    });
  }

  async openHeartbeatSocket(listener: Listener): Promise<Broadcast> {
    // Subscribers send nothing but their subscription.
    const publisher = new Publisher({ ...this.options(), maxMessageSize: 1024 });
    const outbox = await this.bind(publisher, listener);
    return (frames) => outbox.push(frames);
  }

  async close(): Promise<void> {
    await Promise.all(this.outboxes.map((outbox) => outbox.flushed()));
    for (const socket of this.sockets.splice(0)) socket.close();
  }

  private options() {
    return {
      ipv6: isIPv6(this.settings.bind),
      backlog: 4096,
      linger: 200,
      // A node's slots may all be filled at once.
      sendHighWaterMark: QUEUE_MESSAGES + 2 * MAX_SLOTS,
      sendTimeout: 0,
      tcpKeepalive: 1,
    };
  }

  private async bind(socket: Router | Publisher, listener: Listener): Promise<Peer["outbox"]> {
    this.sockets.push(socket);
    await this.ports.open(listener, async (port) => {
      await socket.bind(`tcp://${hostAndPort(this.settings.bind, port || "*")}`);
      return Number(socket.lastEndpoint?.split(":").at(-1));
    });
    const outbox = new SendQueue<(string | Buffer)[]>(socket, (error) =>
      this.logger.debug({ msg: "A message was dropped", err: error }),
    );
    this.outboxes.push(outbox);
    return outbox;
  }
}
