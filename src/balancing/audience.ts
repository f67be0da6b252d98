import { Injectable } from "@nestjs/common";
import { Settings } from "../config/server-settings";
import type { Group, Member } from "./domain/balancer-state";

/** Which balancers listen to each group, and when each last heard of each member. */
@Injectable()
export class Audience {
  /** SASP tells of whole groups, and the agent check of one member. Times are `performance.now()`. */
  private readonly heard = new WeakMap<Group | Member, Map<string, number>>();
  private readonly askers = new WeakMap<Group, Map<string, number>>();
  private readonly startedAt = performance.now();
  private readonly windowMs: number;

  constructor({ balancing }: Settings) {
    this.windowMs = balancing.listening * 1000;
  }

  told(balancer: string, group: Group, member?: Member): void {
    const now = performance.now();
    const noted = (times = new Map<string, number>()) => times.set(balancer, now);
    this.askers.set(group, noted(this.askers.get(group)));
    this.heard.set(member ?? group, noted(this.heard.get(member ?? group)));
  }

  /** Until every balancer has had time to ask, a server that has just started knows of none. */
  get complete(): boolean {
    return performance.now() - this.startedAt >= this.windowMs;
  }

  listeners(group: Group): string[] {
    const askers = [...(this.askers.get(group) ?? [])];
    return askers.filter(([, at]) => performance.now() - at < this.windowMs).map(([name]) => name);
  }

  hasHeard(balancer: string, group: Group, member: Member, since: number): boolean {
    return [group, member].some((key) => (this.heard.get(key)?.get(balancer) ?? -1) > since);
  }
}

export const saspListener = (uid: string): string => `SASP ${uid}`;
