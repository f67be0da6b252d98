import { type Catalogue, categoryNameOf, orgOf } from "./catalogue";
import type { Position, Recorded } from "./events";
import type { Projection } from "./projection";

/**
 * A summary of one organisation's events in a short stretch of the log. A search reads only the
 * stretches whose summary may match, so the log is indexed at the cost of one write a batch.
 */
export interface Segment {
  first: Position;
  last: Position;
  earliest: string;
  latest: string;
  /** A Bloom filter of the events' terms, as 32-bit words. */
  readonly terms: number[];
}

export const SEARCH_FIELDS = [
  "stream",
  "category",
  "type",
  "actor",
  "correlation",
  "node",
] as const;
export type SearchField = (typeof SEARCH_FIELDS)[number];

/** See `Position`. */
export const SEGMENT_CHARACTERS = 13;
const WORDS = 512;

export function valuesOf(
  event: Recorded,
  field: SearchField,
  catalogue: Catalogue,
): readonly string[] {
  switch (field) {
    case "stream":
    case "type":
      return [event[field]];
    case "category":
      return [categoryNameOf(event)];
    case "actor":
      return [event.metadata.actor];
    case "correlation":
      return [event.metadata.correlationId];
    case "node":
      return catalogue.nodesOf(event);
  }
}

/** By `ORG/SEGMENT`. */
export function logSegments(catalogue: Catalogue): Projection<Segment> {
  return {
    name: "log_segments",
    version: 1,
    project(event) {
      const { position } = event;
      const { time } = event.metadata;
      const update = (known?: Segment): Segment => {
        const segment = known ?? {
          first: position,
          last: position,
          earliest: time,
          latest: time,
          terms: new Array<number>(WORDS).fill(0),
        };
        segment.last = position;
        if (time < segment.earliest) segment.earliest = time;
        if (time > segment.latest) segment.latest = time;
        for (const field of SEARCH_FIELDS) {
          for (const value of valuesOf(event, field, catalogue)) {
            for (const bit of bitsOf(value))
              segment.terms[bit >> 5] = wordAt(segment, bit) | (1 << bit);
          }
        }
        return segment;
      };
      return [{ id: `${orgOf(event)}/${position.slice(0, SEGMENT_CHARACTERS)}`, update }];
    },
  };
}

export function mayHold(segment: Segment, value: string): boolean {
  return bitsOf(value).every((bit) => (wordAt(segment, bit) & (1 << bit)) !== 0);
}

const wordAt = ({ terms }: Segment, bit: number): number => terms[bit >> 5] ?? 0;

/** Two places in the filter, from the two halves of the value's FNV-1a hash. */
function bitsOf(value: string): [number, number] {
  let hash = 0x811c9dc5;
  for (let at = 0; at < value.length; at++)
    hash = Math.imul(hash ^ value.charCodeAt(at), 0x01000193);
  return [(hash >>> 16) % (WORDS * 32), (hash & 0xffff) % (WORDS * 32)];
}
