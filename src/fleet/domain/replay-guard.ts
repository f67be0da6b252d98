import { MAX_MESSAGE_SKEW_SECONDS } from "../../wire/frames";

/**
 * The specification's messages carry whole seconds and no sequence number, so an honest node can
 * send the same bytes twice within a second.
 */
const SAME_SECOND_MS = 1500;

/** A node would have to send 7 messages a second, throughout the window, to reach this. */
const MAX_REMEMBERED = 4096;

/** Recognises one node's messages when they come a second time. */
export class ReplayGuard {
  private sequence = -Infinity;
  private seen?: Map<string, { at: number; sentAt: number }>;
  /** Anything sent at or before this has been forgotten, so it can no longer be judged. */
  private floor = -Infinity;

  /** For our agent, which numbers its messages. */
  admitsSequence(sequence: number | undefined): boolean {
    if (sequence === undefined || sequence <= this.sequence) return false;
    this.sequence = sequence;
    return true;
  }

  /** The node has proved who it is by other means, and may have started to count afresh. */
  restartSequence(): void {
    this.sequence = -Infinity;
  }

  /** For other nodes: remembers signatures until their messages would be refused as stale. */
  admitsSignature(
    { signature, sentAt }: { signature: string; sentAt: number },
    sameConnection: boolean,
    now: number,
  ): boolean {
    const seen = (this.seen ??= new Map<string, { at: number; sentAt: number }>());
    // A copy, since a slice of a string keeps the whole string alive.
    const key = Buffer.from(signature.slice(0, 16)).toString();
    const earlier = seen.get(key);
    if (earlier) return sameConnection && now - earlier.at <= SAME_SECOND_MS;
    if (sentAt <= this.floor) return false;

    for (const [old, entry] of seen) {
      const stale = now - entry.sentAt > MAX_MESSAGE_SKEW_SECONDS * 1000;
      if (!stale && seen.size < MAX_REMEMBERED) break;
      this.floor = Math.max(this.floor, entry.sentAt);
      seen.delete(old);
    }
    seen.set(key, { at: now, sentAt });
    return true;
  }
}
