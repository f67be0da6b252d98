import type { Projection } from "../src/core/projection";
import { poolStreams } from "../src/pools/domain/events";
import { evolvePool, type Pool } from "../src/pools/domain/pool-state";

/** By `ORG/NAME`. */
export const pools: Projection<Pool & { readonly key: string }> = {
  name: "pools",
  version: 1,
  project(event) {
    if (!poolStreams.has(event)) return [];
    const key = poolStreams.idOf(event);
    const update = (doc: Pool | undefined) => {
      const next = evolvePool(doc, event);
      return next && { ...next, key };
    };
    return [{ id: key, update }];
  },
};
