import { EventBus, EventsHandler, type IEventHandler } from "@nestjs/cqrs";
import { scoped, unscoped } from "../core/events";
import { Committed } from "../core/log-tail";
import { CapacityChanged, type Host, NodeReported, nodeStreams } from "./domain/events";
import { hostOf } from "./domain/host";
import { Roster } from "./roster";

export interface SlotRequest {
  readonly org: string;
  /** Whatever will hold the slots, such as one attempt at a task. */
  readonly holder: string;
  readonly slots: number;
  readonly accepts: (host: Host) => boolean;
  /** While it waits, a node that would do is kept from claims that are not urgent too. */
  readonly urgent?: boolean;
}

export type SlotAnswer =
  | { readonly granted: Host; readonly process: string }
  /** `draining` would do once more of its slots are free. */
  | { readonly granted?: undefined; readonly draining?: string; readonly anyFree: boolean };

/** The one account of each node's free slots. Its holders claim theirs again after a restart. */
@EventsHandler(Committed, NodeReported)
export class Capacity implements IEventHandler<Committed | NodeReported> {
  /** The agent process last heard on each node that is up. */
  private readonly processes = new Map<string, string>();
  /** Nodes that could be made, by `ORG/` and whatever would make them. */
  readonly expected = new Map<string, Host>();
  /** The node that each urgent holder is waiting for. */
  private readonly awaited = new Map<string, string>();
  private readonly used = new Map<string, number>();
  private readonly holds = new Map<string, { node: string; slots: number }>();
  /** For each organisation, its nodes with a free slot; the one that has waited longest first. */
  private readonly free = new Map<string, Map<string, Host>>();

  constructor(
    private readonly roster: Roster,
    private readonly eventBus: EventBus,
  ) {}

  handle(news: Committed | NodeReported): void {
    if (news instanceof NodeReported) {
      if (news.report.kind !== "status") return;
      const process = news.report.closing ? undefined : news.report.process;
      if (this.processes.get(news.node) === process) return;
      if (process === undefined) this.processes.delete(news.node);
      else this.processes.set(news.node, process);
      return this.review(news.node);
    }
    for (const event of news.events) {
      if (!nodeStreams.has(event)) continue;
      const node = nodeStreams.idOf(event);
      if (event.type === "NodeDown") this.processes.delete(node);
      this.review(node);
    }
  }

  claim({ org, holder, slots, accepts, urgent }: SlotRequest): SlotAnswer {
    if (this.holds.has(holder)) return { anyFree: true };
    const candidates = this.free.get(org) ?? new Map<string, Host>();
    let draining: { name: string; free: number } | undefined;
    const kept = new Set(urgent ? [] : this.awaited.values());
    for (const [node, host] of candidates) {
      if (kept.has(node)) continue;
      const process = this.processes.get(node);
      if (process === undefined || host.slots < slots || !accepts(host)) continue;
      const free = host.slots - (this.used.get(node) ?? 0);
      if (free >= slots) {
        this.hold(holder, node, slots);
        return { granted: host, process };
      }
      if (free > (draining?.free ?? 0)) draining = { name: host.name, free };
    }
    if (urgent && draining) this.awaited.set(holder, scoped(org, draining.name));
    return { draining: draining?.name, anyFree: candidates.size > 0 };
  }

  usedOn(node: string): number {
    return this.used.get(node) ?? 0;
  }

  hold(holder: string, node: string, slots: number): void {
    if (this.holds.has(holder)) return;
    this.stopWaiting(holder);
    this.holds.set(holder, { node, slots });
    this.used.set(node, (this.used.get(node) ?? 0) + slots);
    this.file(node);
  }

  release(holder: string): void {
    this.stopWaiting(holder);
    const held = this.holds.get(holder);
    if (!held) return;
    this.holds.delete(holder);
    const left = (this.used.get(held.node) ?? 0) - held.slots;
    if (left > 0) this.used.set(held.node, left);
    else this.used.delete(held.node);
    this.review(held.node);
  }

  private stopWaiting(holder: string): void {
    const node = this.awaited.get(holder);
    // Later, since this may be in the middle of a claim.
    if (this.awaited.delete(holder) && node) queueMicrotask(() => this.review(node));
  }

  private review(node: string): void {
    if (this.file(node)) this.eventBus.publish(new CapacityChanged(unscoped(node).org));
  }

  /** Puts the node last among the free ones, or takes it out. Returns whether it is among them. */
  private file(node: string): boolean {
    const { org } = unscoped(node);
    const free = this.free.get(org) ?? new Map<string, Host>();
    this.free.set(org, free);
    free.delete(node);
    if (this.roster.member(node)) this.roster.samplesOf(node).slotsInUse = this.usedOn(node);
    const doc = this.processes.has(node) ? this.roster.member(node) : undefined;
    const host = doc && hostOf(doc);
    if (host && host.slots > (this.used.get(node) ?? 0)) free.set(node, host);
    return free.has(node);
  }
}
