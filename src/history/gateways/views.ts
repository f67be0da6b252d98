import type { Recorded } from "../../core/events";

export function eventView({ id, type, stream, revision, position, metadata, data }: Recorded) {
  const { time, actor, correlationId, version } = metadata;
  // A token's hash opens nothing, but nobody needs it either.
  const shown: object = "hash" in data ? { ...data, hash: undefined } : data;
  return {
    position,
    time,
    type,
    stream,
    revision,
    actor,
    correlation_id: correlationId,
    id,
    version,
    data: shown,
  };
}

export type EventView = ReturnType<typeof eventView>;
