import type { AgentConnection } from "../wire/node-protocol";

/**
 * Whether the server is online (4.3). It counts the agent's own intervals and reads no clock, so
 * an agent that was paused does not blame the server.
 */
export class ServerWatch {
  /** The server has just given us our configuration. */
  online = true;
  private silentIntervals = 0;
  private beatsInARow = 0;
  private unansweredIntervals = 0;
  private last?: { incarnation: unknown; sequence: number; sentAt: number };

  constructor(
    private readonly thresholds: Pick<AgentConnection, "offline_threshold" | "online_threshold">,
  ) {}

  /** The command socket has been quiet, so the next heartbeat should ask for an answer. */
  get wantsAnswer(): boolean {
    return this.unansweredIntervals >= this.thresholds.offline_threshold;
  }

  /** The server broadcasts, but nothing gets through on the command socket. */
  get deaf(): boolean {
    return this.unansweredIntervals > 2 * this.thresholds.offline_threshold + 1;
  }

  /** Returns true if this heartbeat brings the server back. A replayed one counts for nothing. */
  heartbeat(beat: { incarnation: unknown; sequence: number; sentAt: number }): boolean {
    const { last } = this;
    const same = last?.incarnation === beat.incarnation;
    if (last && (same ? beat.sequence <= last.sequence : beat.sentAt < last.sentAt)) return false;
    this.last = beat;
    this.silentIntervals = 0;
    if (this.online || ++this.beatsInARow < this.thresholds.online_threshold) return false;
    this.unansweredIntervals = 0;
    return (this.online = true);
  }

  /**
   * A CURVE handshake proves as much as a new configuration would: the same server is there now.
   * Its heartbeats get their full time, since a whole fleet may be queueing to subscribe to them.
   */
  shookHands(): void {
    this.online = true;
    this.silentIntervals = 0;
    this.unansweredIntervals = 0;
  }

  answered(): void {
    this.unansweredIntervals = 0;
  }

  /** Returns true if the server has just gone offline. */
  intervalPassed(): boolean {
    const missed = this.silentIntervals++;
    if (missed > 0) this.beatsInARow = 0;
    if (this.online) this.unansweredIntervals++;
    if (!this.online || missed < this.thresholds.offline_threshold) return false;
    this.online = false;
    return true;
  }
}
