import type { Category, DomainEvent } from "./events";

/**
 * The rules of one kind of aggregate, as pure functions. `now` is milliseconds since the epoch.
 * Only `evolve` may change the state, and it does so in place where copying would cost O(n).
 */
export interface Decider<State, Command, Event extends DomainEvent> {
  readonly category: Category<Event>;
  initialState(): State;
  /** Returns the command's events, none if it changes nothing, or throws a `Refusal`. */
  decide(command: Command, state: State, now: number): Event[];
  evolve(state: State, event: Event): State;
  /** What follows from the state by itself. Asked after commands, until it returns nothing. */
  advance?(state: State, now: number): Event[];
  /** When the state next needs attention. It comes from the events, so it survives a restart. */
  deadline?(state: State): number | undefined;
  /** What the passing of a deadline causes. */
  expire?(state: State, now: number): Event[];
}
