import { randomUUID } from "node:crypto";
import type { Decider } from "./decider";
import { MAX_APPEND_BYTES } from "./event-log";
import type { Cause, DomainEvent, NewEvent } from "./events";
import { Refusal } from "./refusal";

/** An upper bound on the bytes of an event's id, time, version and punctuation. */
const ENVELOPE_BYTES = 160;

/** The events of one append in the making, and the state that they lead to. */
export class Turn<State, Command, Event extends DomainEvent> {
  readonly events: NewEvent[] = [];
  private readonly time: string;
  private bytes = 0;

  constructor(
    private readonly decider: Decider<State, Command, Event>,
    public state: State,
    readonly now: number,
  ) {
    this.time = new Date(now).toISOString();
  }

  /** Adds all of `events`, or returns false if they must wait for an append of their own. */
  add(events: readonly Event[], { actor, correlationId }: Cause): boolean {
    const envelope = ENVELOPE_BYTES + Buffer.byteLength(actor + correlationId);
    let bytes = 0;
    for (const { type, data } of events) {
      bytes += envelope + 2 * type.length + Buffer.byteLength(JSON.stringify(data));
    }
    if (bytes > MAX_APPEND_BYTES) {
      throw new Refusal("too_large", `This change needs ${bytes} bytes; the limit is 1 MiB.`);
    }
    if (this.bytes + bytes > MAX_APPEND_BYTES) return false;

    this.bytes += bytes;
    for (const event of events) {
      const version = 1 + this.decider.category.upcastersOf(event.type).length;
      const metadata = { actor, correlationId, time: this.time, version };
      this.events.push({ id: randomUUID(), type: event.type, data: event.data, metadata });
      this.state = this.decider.evolve(this.state, event);
    }
    return true;
  }

  /** Adds what follows from the state by itself. Returns false if some of it did not fit. */
  advance(cause: Cause): boolean {
    for (;;) {
      const events = this.decider.advance?.(this.state, this.now) ?? [];
      if (events.length === 0) return true;
      if (!this.add(events, cause)) return false;
    }
  }
}
