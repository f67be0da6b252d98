import { setImmediate } from "node:timers/promises";
import type { WebSocket } from "ws";
import { isRecord } from "../wire/text";
import { aborted, Bell } from "./bell";
import { noteSpent } from "./spent-buffers";

/** How much may wait in memory in each direction, beyond one message. */
const HIGH_WATER_BYTES = 256 * 1024;
/** What a waiting message costs besides its bytes, so that empty ones cannot pile up. */
const MESSAGE_BYTES = 128;
/** Node reads 2 MB from one socket before it looks at another, unless its reader gives way. */
const TURN_BYTES = 256 * 1024;
const HELD_PONG_MS = 1000;
const MAX_REASON_BYTES = 123;

export const SOCKET_OPTIONS = {
  maxPayload: 16 * 1024 * 1024,
  perMessageDeflate: false,
  // The closing frame queues behind the data, and a slow reader must still get all of that.
  closeTimeout: 10 * 60_000,
};

/** Codes of RFC 6455 and its registry. */
export const CLOSE = {
  done: 1000,
  gone: 1001,
  broken: 1006,
  failed: 1011,
  restarting: 1012,
  refused: 1014,
} as const;

export interface Closing {
  readonly code: number;
  readonly reason: string;
}

/** Text frames are strings. */
export type Message = Buffer | string;

/** A WebSocket with back-pressure both ways, which delivers all that came before a close. */
export class Link {
  private readonly waiting: Message[] = [];
  private readonly arrived = new Bell();
  private readonly drained = new Bell();
  private readonly ending = new AbortController();
  private waitingBytes = 0;
  private unsentBytes = 0;
  private sentThisTurn = 0;
  private mostUnsent = HIGH_WATER_BYTES;
  /** Aborts when nothing more can be sent. What has arrived can still be read. */
  readonly closed = this.ending.signal;
  closing?: Closing;
  onPing?: () => void;

  constructor(private readonly socket: WebSocket) {
    socket.on("message", (data: Buffer, binary) => this.receive(binary ? data : data.toString()));
    socket.on("ping", () => this.onPing?.());
    // The library closes the connection after every error, with the code that fits.
    socket.on("error", () => undefined);
    socket.on("close", (code, reason) => this.end({ code, reason: reason.toString() }));
  }

  get endedWell(): boolean {
    return this.closing?.code === CLOSE.done || this.closing?.code === CLOSE.gone;
  }

  /** Keeps proxies from dropping a quiet connection, and makes TCP notice a peer that has gone. */
  keepAlive(intervalMs: number): this {
    const { socket } = this;
    const timers = [
      setInterval(() => socket.ping(), intervalMs),
      // While we do not read, the peer's pings go unseen, and so does its death. A pong helps with both.
      setInterval(() => socket.isPaused && socket.pong(), Math.min(intervalMs, HELD_PONG_MS)),
    ];
    void aborted(this.closed).then(() => timers.forEach(clearInterval));
    return this;
  }

  /** Nothing, at the end, or if `signal` aborts first. */
  async next(signal?: AbortSignal): Promise<Message | undefined> {
    while (this.waiting.length === 0 && !this.closing && !signal?.aborted) {
      await this.arrived.next(signal);
    }
    const message = this.waiting.shift();
    if (message !== undefined) this.waitingBytes -= message.length + MESSAGE_BYTES;
    if (this.socket.isPaused && this.waitingBytes < HIGH_WATER_BYTES / 2) this.socket.resume();
    return message;
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Message> {
    for (let message; (message = await this.next()) !== undefined;) yield message;
  }

  /** Resolves when there is room for more. After the end, it drops the message. */
  async send(message: Message): Promise<void> {
    if (this.closing) return;
    const size = message.length + MESSAGE_BYTES;
    this.unsentBytes += size;
    noteSpent(size);
    this.socket.send(message, () => {
      if ((this.unsentBytes -= size) <= HIGH_WATER_BYTES) this.drained.ring();
    });
    if ((this.sentThisTurn += size) > TURN_BYTES) {
      this.sentThisTurn = 0;
      await setImmediate();
    }
    while (this.unsentBytes > this.mostUnsent && !this.closing) await this.drained.next();
  }

  sendJson(value: unknown): Promise<void> {
    return this.send(JSON.stringify(value));
  }

  /** What was sent still arrives. What has not been read is dropped. */
  close(code: number = CLOSE.done, reason = ""): void {
    this.waiting.length = 0;
    if (this.closing) return;
    this.end({ code, reason });
    this.socket.resume();
    this.socket.close(code, reason.replace(/[^ -~]/g, "?").slice(0, MAX_REASON_BYTES));
  }

  /** As if the peer had closed it: what has arrived can still be read. */
  hangUp(closing: Closing): void {
    this.end(closing);
    this.socket.terminate();
  }

  /** From now on `send` does not wait, so a last word can be said to a peer that does not read. */
  unblock(): void {
    this.mostUnsent = Infinity;
    this.drained.ring();
  }

  private receive(message: Message): void {
    if (this.closing) return;
    this.waiting.push(message);
    this.waitingBytes += message.length + MESSAGE_BYTES;
    if (this.waitingBytes > HIGH_WATER_BYTES) this.socket.pause();
    this.arrived.ring();
  }

  private end(closing: Closing): void {
    this.closing ??= closing;
    this.ending.abort();
    this.arrived.ring();
    this.drained.ring();
  }
}

/** A text frame's object. Nothing, for a binary frame or for anything else. */
export function objectIn(message: Message | undefined): Record<string, unknown> | undefined {
  try {
    const value: unknown = typeof message === "string" ? JSON.parse(message) : undefined;
    return isRecord(value) ? value : undefined;
  } catch {
    return undefined;
  }
}
