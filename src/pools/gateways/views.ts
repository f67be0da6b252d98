import type { FoundPool } from "../queries/list-pools.query";

export function poolView({ name, pool, members, wanted, trouble }: FoundPool) {
  const { limits, agent, operation, pausedUntil } = pool;
  const paused = pausedUntil > Date.now();
  const doing = {
    create: "creating",
    grow: "growing",
    shrink: "shrinking",
    delete: "deleting",
  } as const;
  const resting = pool.stage === "failed" ? "failed" : paused ? "paused" : "ready";
  return {
    name,
    id: pool.id,
    status: pool.deleting ? "deleting" : operation ? doing[operation.kind] : resting,
    problem: trouble ?? pool.problem,
    paused_until: paused ? new Date(pausedUntil).toISOString() : undefined,
    operation: operation?.id,
    min: limits.min,
    max: limits.max,
    idle: limits.idle,
    cooldown: limits.cooldown,
    enrol_timeout: limits.enrolTimeout,
    labels: agent.labels,
    slots: agent.slots,
    queue: agent.queue,
    software: agent.software,
    images: agent.images,
    allow_any_command: agent.allowAnyCommand,
    server: agent.server,
    wanted,
    instances: members.map(({ instance, node, state }) => ({ instance, node, state })),
  };
}

export type PoolView = ReturnType<typeof poolView>;
