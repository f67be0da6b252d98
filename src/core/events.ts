/** A past-tense fact, as a decider produces it. */
export interface DomainEvent {
  readonly type: string;
  readonly data: object;
}

/** Turns a table of event names and their data into a union of events. */
export type EventsOf<Table> = {
  [Type in keyof Table]: { readonly type: Type; readonly data: Table[Type] };
}[keyof Table];

/** Who asked for a change, and the id shared by everything that follows from the request. */
export interface Cause {
  readonly actor: string;
  readonly correlationId: string;
}

/** The actor of what the server does by itself, such as acting on a deadline. */
export const SYSTEM_ACTOR = "system";

export interface EventMetadata extends Cause {
  /** Business time, in ISO 8601. Order comes from positions, never from this. */
  readonly time: string;
  /** The version of this event type's data. */
  readonly version: number;
}

export interface NewEvent extends DomainEvent {
  readonly id: string;
  readonly metadata: EventMetadata;
}

/**
 * A place in one event log. Positions are opaque, with two promises: compared as strings, they sort
 * in log order; and no more than a few thousand events share their first 13 characters.
 */
export type Position = string;

/** Sorts before every event. */
export const LOG_START: Position = "";

export type Recorded<Event extends DomainEvent = DomainEvent> = Event & {
  readonly id: string;
  readonly metadata: EventMetadata;
  readonly stream: string;
  /** Counts from 0 within the stream. */
  readonly revision: number;
  readonly position: Position;
};

/** Turns the data of one version of an event into that of the next. */
export type Upcaster = (data: Readonly<Record<string, unknown>>) => object;

export interface CategoryTraits<Event extends DomainEvent> {
  /** Who may see its events in the history, beside administrators and whoever caused them. */
  readonly visibleTo?: "readers" | "its principal";
  /** The user to whom an event belongs, and who may therefore see it too. */
  ownerOf?(event: Event): { readonly name: string; readonly since?: string } | undefined;
  /** The nodes that an event is about. `name` is the stream's id without its organisation. */
  nodesOf?(event: Event, name: string): readonly string[];
  /** For each type that has changed, the steps from version 1 to the present one. */
  readonly upcasters?: { readonly [Type in Event["type"]]?: readonly Upcaster[] };
}

/**
 * A kind of stream. Every stream is named `CATEGORY-ID`. An id starts with its organisation, or with
 * `_` if it belongs to the installation.
 */
export class Category<Event extends DomainEvent> {
  private readonly prefix: string;

  constructor(
    readonly name: string,
    readonly traits: CategoryTraits<Event> = {},
  ) {
    this.prefix = `${name}-`;
  }

  stream(id: string): string {
    return this.prefix + id;
  }

  /** Only this category's decider appends to its streams, so the name settles the event's type. */
  has(event: Recorded): event is Recorded<Event> {
    return event.stream.startsWith(this.prefix);
  }

  upcastersOf(type: Event["type"]): readonly Upcaster[] {
    return this.traits.upcasters?.[type] ?? [];
  }

  idOf(event: Recorded): string {
    return event.stream.slice(this.prefix.length);
  }
}

/** The id of something that belongs to an organisation. Neither part may contain a slash. */
export function scoped(org: string, name: string): string {
  return `${org}/${name}`;
}

export function unscoped(id: string): { org: string; name: string } {
  const slash = id.indexOf("/");
  return { org: id.slice(0, slash), name: id.slice(slash + 1) };
}
