import { EventsHandler, type IEventHandler, QueryBus } from "@nestjs/cqrs";
import { setImmediate } from "node:timers/promises";
import { Settings } from "../../config/server-settings";
import { pause } from "../../core/bell";
import { scoped, unscoped } from "../../core/events";
import { Lifetime } from "../../core/lifetime";
import { Committed } from "../../core/log-tail";
import { nodeStreams, type Vitals } from "../../fleet/domain/events";
import { ListVitals } from "../../fleet/queries/list-vitals.query";
import { hostOf } from "../../wire/addresses";
import { Board } from "../board";
import type { Group, Member } from "../domain/balancer-state";
import { balancerStreams } from "../domain/events";
import { nodesByAddress } from "../domain/selection";
import {
  type Evidence,
  headroomOf,
  inContact,
  isRealChange,
  scaleFor,
  smoothed,
} from "../domain/weights";
import { PROBE_TIMEOUT_MS, Prober } from "./prober";
import { WeightLog } from "./weight-log";

/** News from nodes and probes comes in bursts, which are weighed together. */
const GATHER_MS = 50;

/** One organisation's nodes at one moment. */
interface Fleet {
  nodeOf(member: Member, last?: string): Vitals | undefined;
  headroomOf(node: Vitals): number | undefined;
}

/** Keeps the board's weights in step with the log, the nodes' load and the probes. */
@EventsHandler(Committed)
export class Weigher implements IEventHandler<Committed> {
  /** Smoothed, by `ORG/NODE`. */
  private headrooms = new Map<string, number>();
  private weighedAt = performance.now();
  private next?: Promise<void>;
  private readonly weighSoon: () => void;
  private started = false;

  constructor(
    private readonly settings: Settings,
    private readonly board: Board,
    private readonly prober: Prober,
    private readonly log: WeightLog,
    private readonly queries: QueryBus,
    private readonly lifetime: Lifetime,
  ) {
    this.weighSoon = lifetime.onDemand("weigh the members", () => this.weigh(), GATHER_MS);
  }

  /** Probes before it weighs, so that a restart does not bring dead members back for a moment. */
  async start(): Promise<void> {
    await this.board.load();
    await this.probeNewcomers(PROBE_TIMEOUT_MS + GATHER_MS);
    this.started = true;
    await this.weigh();
    this.lifetime.repeat("weigh the members", this.settings.balancing.interval * 1000, async () => {
      await this.weigh();
      void this.prober.round(this.soon);
    });
  }

  handle({ events }: Committed): void {
    for (const event of events) if (balancerStreams.has(event)) this.board.apply(event);
    if (events.some((event) => balancerStreams.has(event) || nodeStreams.has(event))) this.soon();
  }

  /** So that a member whose port is closed is not first announced as alive. */
  async probeNewcomers(patienceMs: number): Promise<void> {
    for (const { group } of this.board.groups())
      group.members.forEach((member, key) => this.prober.answers(key, member));
    const probed = new AbortController();
    void this.prober.catchUp(this.soon).finally(() => probed.abort());
    await pause(patienceMs, probed.signal);
  }

  /** Resolves when the weights take in everything that had been committed. Callers share a pass. */
  weigh(): Promise<void> {
    return (this.next ??= setImmediate().then(() => {
      this.next = undefined;
      return this.weighAll();
    }));
  }

  readonly soon = (): void => {
    if (this.started && this.board.balancers.size > 0) this.weighSoon();
  };

  private async weighAll(): Promise<void> {
    const now = performance.now();
    const headrooms = new Map<string, number>();
    const fleets = new Map<string, Fleet>();
    for (const { id, group } of this.board.groups()) {
      const { org } = unscoped(id);
      const fleet =
        fleets.get(org) ?? (await this.fleetOf(org, (now - this.weighedAt) / 1000, headrooms));
      fleets.set(org, fleet);
      this.weighGroup(group, fleet, now);
    }
    this.headrooms = headrooms;
    this.weighedAt = now;
    this.board.changed.ring();
    this.log.flush();
    void this.prober.catchUp(this.soon);
  }

  private async fleetOf(
    org: string,
    seconds: number,
    headrooms: Map<string, number>,
  ): Promise<Fleet> {
    const nodes = await this.queries.execute(new ListVitals(org));
    const [byName, byAddress] = [
      new Map(nodes.map((node) => [node.name, node])),
      nodesByAddress(nodes),
    ];
    for (const { name, up, load, slotsInUse } of nodes) {
      if (!up || !load) continue;
      const sample = headroomOf(load, slotsInUse);
      const before = this.headrooms.get(scoped(org, name)) ?? sample;
      headrooms.set(
        scoped(org, name),
        smoothed(before, sample, seconds, this.settings.balancing.smoothing),
      );
    }
    const removed = (name: string): Vitals => ({
      name,
      up: false,
      slotsInUse: 0,
      fields: () => [],
    });
    return {
      nodeOf({ node, address }, last) {
        const host = hostOf(address);
        if (node !== undefined) return byName.get(node) ?? removed(node);
        // A dead member must not come back because its node is removed, or another claims its address.
        const sticks = last !== undefined && (!byName.has(last) || byAddress.has(host));
        return byAddress.get(host) ?? (sticks ? (byName.get(last) ?? removed(last)) : undefined);
      },
      headroomOf: ({ name }) => headrooms.get(scoped(org, name)),
    };
  }

  private weighGroup(group: Group, fleet: Fleet, now: number): void {
    const { standings } = this.board;
    const all = [...group.members].map(([key, member]) => {
      const standing = standings.get(member);
      const node = fleet.nodeOf(member, standing?.node?.name);
      const seen = {
        node: node && { up: node.up, cpus: node.cpus, headroom: fleet.headroomOf(node) },
        answers: this.prober.answers(key, member),
      };
      if (standing?.verdict.contact === false && inContact(seen)) standing.backAt = now;
      const evidence: Evidence = {
        ...seen,
        quiesced: member.quiesced || member.drains !== undefined || node?.drainedBy !== undefined,
        pin: member.pin,
        secondsBack: standing?.backAt === undefined ? undefined : (now - standing.backAt) / 1000,
        last: standing?.verdict,
      };
      return { member, standing, node, evidence };
    });
    const weigh = scaleFor(
      all.map(({ evidence }) => evidence),
      this.settings.balancing,
    );
    let largest = 0;
    for (const { member, standing, node, evidence } of all) {
      const fresh = weigh(evidence);
      const verdict = standing && !isRealChange(standing.verdict, fresh) ? standing.verdict : fresh;
      if (verdict !== standing?.verdict) this.board.entries.delete(group);
      const turnedAt =
        standing && standing.verdict.weight > 0 === verdict.weight > 0
          ? standing.turnedAt
          : performance.now();
      standings.set(member, Object.assign(standing ?? {}, { verdict, node, turnedAt }));
      largest = Math.max(largest, verdict.weight);
    }
    this.board.largestWeights.set(group, largest);
  }
}
