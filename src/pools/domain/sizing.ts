import type { Demand, Host } from "../../fleet/domain/events";
import type { Facts } from "../../wire/node-protocol";
import { POOL_LABEL, type Removal, type RemovalCause } from "./events";
import type { Pool } from "./pool-state";

/** One of a scale set's instances, as it is at one look. Times are in seconds. */
export interface Member {
  readonly instance: string;
  readonly node: string;
  /**
   * `joining`: its node has not enrolled. `failed`: it never will. `revoked`: it had, and has been
   * removed since. `held`: an administrator has drained it. `awaited`: a group of tasks is tied to it.
   */
  readonly state: "joining" | "failed" | "idle" | "busy" | "awaited" | "down" | "revoked" | "held";
  /** How long it has been so. */
  readonly seconds: number;
}

const ROUNDING = 1e-9;

export type Resize =
  { readonly grow: number } | { readonly remove: readonly Removal[] } | undefined;

/** What is to be done now, if anything. `wanted` is how many whole nodes the waiting work would fill. */
export function resize(
  pool: Pool,
  members: readonly Member[],
  wanted: number,
  now: number,
): Resize {
  const { min, max, idle, cooldown, enrolTimeout } = pool.deleting
    ? { ...pool.limits, min: 0, max: 0 }
    : pool.limits;
  const cool = now - pool.resizedAt >= cooldown * 1000;
  const doomed = new Set(pool.doomed.map(({ instance }) => instance));
  if (doomed.size > 0 && now >= pool.retryAt) return { remove: pool.doomed };

  const those = (state: Member["state"], after = 0): Member[] =>
    members.filter((it) => it.state === state && it.seconds >= after && !doomed.has(it.instance));
  const as = (cause: RemovalCause, some: Member[]): Removal[] =>
    some.map(({ instance, node }) => ({ instance, node, cause }));
  const useless = [
    ...as("never enrolled", those("joining", enrolTimeout)),
    ...as("failed", those("failed")),
    ...as("revoked", those("revoked")),
    // As long as a new one gets, since it may be rebooting.
    ...as("down", those("down", pool.deleting ? 0 : enrolTimeout)),
  ];
  if (useless.length > 0 && doomed.size === 0) return { remove: useless };

  const longestFirst = (some: Member[]): Member[] => some.sort((a, b) => b.seconds - a.seconds);
  const surplus = [...those("joining"), ...longestFirst(those("idle"))].slice(
    0,
    Math.max(0, members.length - max),
  );
  if (surplus.length > 0 && doomed.size === 0) return { remove: as("surplus", surplus) };
  if (!cool) return undefined;

  const spare = those("joining").length + those("idle").length;
  const grow = Math.min(
    max - members.length,
    Math.max(min - members.length + doomed.size, wanted - spare),
  );
  if (grow > 0) return now < pool.pausedUntil ? undefined : { grow };
  const working = members.length - those("down").length - those("joining").length;
  const unwanted = longestFirst(those("idle", idle)).slice(
    0,
    Math.max(0, Math.min(working - min, those("idle").length - wanted)),
  );
  return unwanted.length > 0 && doomed.size === 0 ? { remove: as("idle", unwanted) } : undefined;
}

/** The nodes that must take no more work, or the pool would never get down to its maximum. */
export function toDrain(
  { deleting, limits, doomed }: Pool,
  members: readonly Member[],
): Set<string> {
  const excess = members.length - (deleting ? 0 : limits.max);
  const candidates = ["idle", "busy"].flatMap((state) =>
    members.filter((it) => it.state === state),
  );
  return new Set([...doomed, ...candidates.slice(0, Math.max(0, excess))].map(({ node }) => node));
}

/** What a node of the pool will be like, for asking whether waiting work would take it. */
export function expectedHost(name: string, { agent, facts }: Pool): Host {
  const { slots, queue, software, labels } = agent;
  const images = agent.images.map((image) => ({
    name: image,
    runtime: "process" as const,
    services: [],
  }));
  const blank = {
    os: "linux",
    release: "",
    arch: "",
    cpus: slots,
    memory_mb: 0,
    agent_version: "",
  };
  const known: Facts = {
    ...blank,
    slots,
    queue,
    software,
    ...(images.length > 0 && { images }),
    ...facts,
    hostname: "",
    addresses: [],
  };
  const fields = new Map<string, unknown>(
    Object.entries({
      ...known,
      ...labels,
      [POOL_LABEL]: name,
      status: "up",
      drained: false,
      name: `${name}000000`,
    }),
  );
  return {
    name: "",
    slots,
    facts: known,
    unseen: !facts,
    fields: (field) => [fields.get(field) ?? []].flat().map(String),
  };
}

export const takesWork = ({ stage, deleting, limits }: Pool): boolean =>
  stage !== "failed" && !deleting && limits.max > 0;

/** The nodes' worth of work that a pool takes on, and what it leaves for the next pool to grow for. */
export function shareOf(
  demand: readonly Demand[],
  name: string,
  pool: Pool,
  members: readonly Member[],
  now: number,
): { taken: number; left: Demand[] } {
  const host = expectedHost(name, pool);
  const spare = members.filter(({ state }) => state === "idle" || state === "joining").length;
  let room = !takesWork(pool)
    ? 0
    : spare + (now < pool.pausedUntil ? 0 : Math.max(0, pool.limits.max - members.length));
  let taken = 0;
  const left = demand.map((it) => {
    // Tasks are not split, so a node holds only as many as fit whole.
    const each = it.accepts(host) ? Math.floor(host.slots / it.slots) : 0;
    const count = Math.min(it.count, Math.floor(room * each + ROUNDING));
    if (count > 0) [taken, room] = [taken + count / each, room - count / each];
    return { ...it, count: it.count - count };
  });
  return { taken: Math.max(0, Math.ceil(taken - ROUNDING)), left };
}
