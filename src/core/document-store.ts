import type { Position } from "./events";

/**
 * A named set of documents. An index maps a document to one string, unique among the documents,
 * or to nothing. Ids and index keys are ASCII, so every store sorts them alike.
 */
export interface Collection<Body> {
  readonly name: string;
  readonly indexes?: Readonly<Record<string, (body: Body) => string | undefined>>;
}

export interface Stored<Body> {
  readonly id: string;
  readonly body: Body;
  /** In a read model, the position of the last event applied to this document. */
  readonly stamp?: Position;
}

/** The only kind of query there is: a bounded run of ids, or of the keys of one index. */
export interface Range {
  readonly index?: string;
  readonly prefix: string;
  /** Continue beyond this key, in the direction of the scan. */
  readonly after?: string;
  readonly descending?: boolean;
  readonly limit: number;
}

export interface Changes<Body> {
  readonly put?: readonly Stored<Body>[];
  readonly remove?: readonly string[];
}

/** The port to the document store. Every method fails with `StoreUnavailable` if it is away. */
export abstract class DocumentStore {
  /** Those of `ids` that exist, in no particular order. */
  abstract read<Body>(from: Collection<Body>, ids: readonly string[]): Promise<Stored<Body>[]>;

  abstract scan<Body>(from: Collection<Body>, range: Range): Promise<Stored<Body>[]>;

  /**
   * Durable when it resolves. Only each document is atomic. Those without a stamp are written in
   * order; one with a stamp is skipped if the stored one's is not older. Stamped documents come from
   * the log, so a power cut may take the latest writes of them back, in order.
   */
  abstract write<Body>(to: Collection<Body>, changes: Changes<Body>): Promise<void>;

  abstract removePrefix<Body>(from: Collection<Body>, prefix: string): Promise<void>;

  abstract drop(name: string): Promise<void>;

  /** Resolves if the store answers. */
  abstract ping(): Promise<void>;

  abstract close(): Promise<void>;
}

/** Sorts after every ASCII key that starts with `prefix`. */
export function endOfPrefix(prefix: string): string {
  return `${prefix}\u007f`;
}

/** A whole number as a part of a key, in a form that sorts. */
export function sortable(value: number): string {
  return String(value).padStart(16, "0");
}

/** The key under which a scan of `index` finds the document. */
export function keyOf<Body>(from: Collection<Body>, found: Stored<Body>, index?: string): string {
  return index === undefined ? found.id : (from.indexes?.[index]?.(found.body) ?? "");
}

/** Walks a whole range, `range.limit` documents at a time. */
export async function* scanAll<Body>(
  store: DocumentStore,
  from: Collection<Body>,
  range: Range,
): AsyncGenerator<Stored<Body>[]> {
  let after = range.after;
  for (;;) {
    const found = await store.scan(from, { ...range, after });
    const last = found.at(-1);
    if (!last) return;
    yield found;
    if (found.length < range.limit) return;
    after = keyOf(from, last, range.index);
  }
}
