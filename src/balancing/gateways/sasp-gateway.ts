import { Injectable, Logger } from "@nestjs/common";
import { CommandBus, QueryBus } from "@nestjs/cqrs";
import { randomUUID } from "node:crypto";
import type { Socket } from "node:net";
import { setImmediate } from "node:timers/promises";
import { Settings } from "../../config/server-settings";
import { pause } from "../../core/bell";
import { Deadlines } from "../../core/deadlines";
import { scoped, SYSTEM_ACTOR, unscoped } from "../../core/events";
import { Fence } from "../../core/fence";
import { Lifetime } from "../../core/lifetime";
import { RateLimit } from "../../core/rate-limit";
import { messageOf } from "../../core/refusal";
import { requestNamed, type SaspMessage } from "../../wire/sasp";
import { type Frame, Framer, MalformedSasp } from "../../wire/sasp-decode";
import { saspParts } from "../../wire/sasp-encode";
import { Board } from "../board";
import { ChangeBalancer } from "../commands/change-balancer.command";
import { type SaspDialect, type SaspPeer, SaspSession } from "./sasp-session";

const MAX_REQUEST_BYTES = 1024 * 1024;
/** For the other side to close too, after our FIN. */
const LINGER_MS = 2000;

interface Connection {
  readonly socket: Socket;
  readonly session: SaspSession;
  readonly peer: SaspPeer;
  readonly over: AbortController;
  /** Replies and pushes take turns, so that a push never overtakes the reply that caused it. */
  turn: Promise<void>;
}

/** Carries SASP sessions over sockets. Each waits only for its own peer. */
@Injectable()
export class SaspGateway {
  private readonly logger = new Logger("sasp");
  /** Each connected balancer's one connection, by LB UID. */
  private readonly holders = new Map<string, Connection>();
  private readonly rate: RateLimit;

  constructor(
    private readonly settings: Settings,
    private readonly board: Board,
    private readonly fence: Fence,
    private readonly deadlines: Deadlines,
    private readonly lifetime: Lifetime,
    private readonly commands: CommandBus,
    private readonly queries: QueryBus,
  ) {
    const { requests_per_second: rate } = settings.limits;
    this.rate = new RateLimit(rate, 5 * rate);
  }

  /** No balancer could connect while the server was away, so each gets its full time from now. */
  start(): void {
    for (const { org, name } of [...this.board.balancers.keys()].map(unscoped)) {
      if (org === this.settings.balancing.org) this.forgetLater(name);
    }
  }

  isConnected(org: string, uid: string): boolean {
    return org === this.settings.balancing.org && this.holders.has(uid);
  }

  async serve(socket: Socket, dialect: SaspDialect, peer: SaspPeer): Promise<void> {
    const { org, interval } = this.settings.balancing;
    const context = {
      org,
      interval: Math.ceil(interval),
      board: this.board,
      commands: this.commands,
      queries: this.queries,
    };
    const session = new SaspSession(context, dialect, peer);
    const connection = {
      socket,
      session,
      peer,
      over: new AbortController(),
      turn: Promise.resolve(),
    };
    socket.once("close", () => connection.over.abort());
    const pushing = this.pushAlong(connection).catch((error: unknown) =>
      this.end(connection, error),
    );
    await this.readAlong(connection).then(
      () => this.end(connection),
      (error: unknown) => this.end(connection, error),
    );
    await pushing;
    for (const uid of session.uids) {
      if (this.holders.get(uid) !== connection) continue;
      this.holders.delete(uid);
      this.forgetLater(uid);
    }
  }

  private async readAlong(connection: Connection): Promise<void> {
    const { socket, over } = connection;
    const framer = new Framer(MAX_REQUEST_BYTES);
    const stalled = (): void => this.end(connection, new Error("a message was left unfinished"));
    let timer: NodeJS.Timeout | undefined;
    try {
      for await (const bytes of socket.iterator({
        destroyOnReturn: false,
      }) as AsyncIterable<Buffer>) {
        for (const frame of framer.push(bytes)) {
          timer = void clearTimeout(timer);
          if (over.signal.aborted) return;
          await this.handle(connection, frame);
        }
        if (framer.partial)
          timer ??= setTimeout(stalled, this.settings.balancing.message_timeout * 1000);
      }
    } finally {
      clearTimeout(timer);
    }
  }

  private async handle(connection: Connection, frame: Frame): Promise<void> {
    const type = requestNamed(frame.type);
    if (!type) throw new MalformedSasp(`0x${frame.type.toString(16)} is not a request`);
    while (!this.rate.allows(connection.peer.address, performance.now())) await pause(10);
    await this.send(connection, frame.id, async () => {
      const answer = await connection.session.answer(type, frame);
      this.claim(connection);
      return answer;
    });
    if (type === "setLbState") await this.send(connection, 0, () => connection.session.push());
    // Other connections get their turn between two requests of this one.
    await setImmediate();
  }

  private async pushAlong(connection: Connection): Promise<void> {
    const { signal } = connection.over;
    for (let next = this.board.changed.next(signal); !signal.aborted;) {
      await next;
      next = this.board.changed.next(signal);
      if (connection.session.uids.size > 0)
        await this.send(connection, 0, () => connection.session.push());
    }
  }

  /** Nothing more is composed until the last message has left, so a peer that never reads costs one. */
  private send(
    connection: Connection,
    id: number,
    compose: () => Promise<SaspMessage | undefined>,
  ): Promise<void> {
    const { socket, over } = connection;
    return (connection.turn = connection.turn.then(async () => {
      if (over.signal.aborted) return;
      await this.fence.pass();
      const message = await compose();
      if (message && socket.writable) await writeAsOne(socket, saspParts(id, message));
    }));
  }

  /** RFC 4678: a balancer's new connection means that its old one is dead. */
  private claim(connection: Connection): void {
    for (const uid of connection.session.uids) {
      const before = this.holders.get(uid);
      if (before === connection || connection.over.signal.aborted) continue;
      this.holders.set(uid, connection);
      this.deadlines.cancel(`balancer ${uid}`);
      if (before) this.end(before, new Error(`${uid} has connected again`));
    }
  }

  private forgetLater(uid: string): void {
    const { org, keep_lost } = this.settings.balancing;
    const cause = { org, actor: SYSTEM_ACTOR, correlationId: randomUUID() };
    this.deadlines.set(`balancer ${uid}`, Date.now() + keep_lost * 1000, () => {
      void this.lifetime.run(`forget the balancer ${scoped(org, uid)}`, async () => {
        if (!this.holders.has(uid))
          await this.commands.execute(new ChangeBalancer(cause, uid, { type: "Forget" }));
      });
    });
  }

  /** With a FIN, since some balancers take a reset for the death of every member. */
  private end({ socket, over, peer }: Connection, why?: unknown): void {
    if (over.signal.aborted) return;
    over.abort();
    if (why) this.logger.warn(`Closed the connection from ${peer.address}: ${messageOf(why)}`);
    socket.end().resume();
    setTimeout(() => socket.destroy(), LINGER_MS).unref();
  }
}

function writeAsOne(socket: Socket, parts: readonly Buffer[]): Promise<unknown> {
  return new Promise((sent) => {
    socket.cork();
    parts.forEach((part, at) => socket.write(part, at === parts.length - 1 ? sent : undefined));
    socket.uncork();
  });
}
