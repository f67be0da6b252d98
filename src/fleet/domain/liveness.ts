import type { DialectName } from "../../wire/node-protocol";
import type { PresenceChange } from "./node";

/** However short the interval, a node needs this long to find a server again. */
const RECONNECT_SECONDS = 3;
/** How much longer a node may be waited for because others are still finding their way back. */
const MAX_QUEUEING_INTERVALS = 12;

export interface Thresholds {
  readonly interval: number;
  readonly offline_threshold: number;
  readonly online_threshold: number;
}

export interface Identity {
  readonly dialect?: DialectName;
  readonly incarnation?: string;
}

/**
 * Whether one node is up (sections 4.4 and 5.6.4). It counts the server's own intervals and reads
 * no clock, so time for which the server stood still is not held against the node.
 */
export class Liveness {
  private silentIntervals = 0;
  private beatsInARow = 0;
  private forgiven = false;

  constructor(
    private readonly thresholds: Thresholds,
    /** A node that went down by falling silent has to prove itself before it is up again. */
    private state: "up" | "down" | "silent",
    private identity: Identity,
  ) {}

  get up(): boolean {
    return this.state === "up";
  }

  /** It was up when the server went away, and has not been heard since. */
  get awaited(): boolean {
    return this.up && this.forgiven;
  }

  heartbeat(
    from: Identity & { dialect: DialectName },
    greeting = false,
  ): PresenceChange | undefined {
    const { dialect } = from;
    const known = this.identity;
    const incarnation = from.incarnation ?? known.incarnation;
    const restarted =
      (known.dialect ?? dialect) !== dialect || (known.incarnation ?? incarnation) !== incarnation;
    this.identity = { dialect, incarnation };
    this.silentIntervals = 0;
    this.beatsInARow++;
    this.forgiven = false;

    if (this.up && !restarted) return undefined;
    const proven = restarted || greeting || this.beatsInARow >= this.thresholds.online_threshold;
    if (this.state === "silent" && !proven) return undefined;
    this.state = "up";
    return { type: "Up", dialect, incarnation, restarted };
  }

  shutdown(): PresenceChange | undefined {
    if (!this.up) return undefined;
    this.state = "down";
    return { type: "Down", reason: "shutdown" };
  }

  /** @param othersReturned In this interval. The node, or its heartbeat, may be queued behind them. */
  intervalPassed(othersReturned = false): PresenceChange | undefined {
    // The first interval to end after a heartbeat is the one in which it came.
    const missed = this.silentIntervals++;
    if (missed > 0) this.beatsInARow = 0;
    const extra = othersReturned ? MAX_QUEUEING_INTERVALS : 0;
    if (!this.up || missed < this.thresholds.offline_threshold + extra) return undefined;
    this.state = "silent";
    return { type: "Down", reason: "silence" };
  }

  /**
   * The server was away, so the node may have stopped its heartbeats (4.3). Chef's client resumes
   * them only after two more of the server's than the threshold asks for.
   */
  forgiveSilence(): void {
    const { online_threshold: beats, interval } = this.thresholds;
    this.silentIntervals = -Math.max(beats + 2, Math.ceil(RECONNECT_SECONDS / interval));
    this.forgiven = true;
  }
}
