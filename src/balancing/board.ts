import { Injectable } from "@nestjs/common";
import { balancers } from "../../projections/balancers";
import { weights } from "../../projections/weights";
import { Bell } from "../core/bell";
import type { Recorded } from "../core/events";
import { ReadModels } from "../core/read-models";
import { Runner } from "../core/runner";
import type { Vitals } from "../fleet/domain/events";
import type { WeightEntry } from "../wire/sasp";
import { balancer } from "./domain/balancer";
import { type BalancerState, type Group, isKnown, type Member } from "./domain/balancer-state";
import { type BalancerEvent, balancerStreams, type Verdict } from "./domain/events";

export interface Standing {
  /** What balancers are told. It is replaced only by a real change. */
  verdict: Verdict;
  logged?: Verdict;
  node?: Pick<Vitals, "name"> & Partial<Vitals>;
  /** When it last began or ceased to serve, by `performance.now()`. */
  turnedAt?: number;
  /** When contact came back, by `performance.now()`. */
  backAt?: number;
}

/** Every balancer and every weight, in memory, so that answering a balancer touches no store. */
@Injectable()
export class Board {
  /** By `ORG/LB UID`. */
  readonly balancers = new Map<string, BalancerState>();
  /** A member has none for the moment between its registration and the reply to that. */
  readonly standings = new WeakMap<Member, Standing>();
  readonly largestWeights = new WeakMap<Group, number>();
  /** What balancers are told of each group, until something changes. */
  entries = new WeakMap<Group, readonly WeightEntry[]>();
  readonly changed = new Bell();

  constructor(
    private readonly readModels: ReadModels,
    private readonly runner: Runner,
  ) {}

  /** It must end before anything can change a balancer. */
  async load(): Promise<void> {
    for (const { id } of await this.readModels.all(balancers, { prefix: "" })) {
      const state = await this.runner.read(balancer, id, (it) => structuredClone(it));
      if (isKnown(state)) this.balancers.set(id, state);
    }
    for (const { verdict, node, ...doc } of await this.readModels.all(weights, { prefix: "" })) {
      const member = this.balancers
        .get(doc.balancer)
        ?.groups.get(doc.group)
        ?.members.get(doc.member);
      if (member && verdict)
        this.standings.set(member, {
          verdict,
          logged: verdict,
          node: node === undefined ? node : { name: node },
        });
    }
  }

  apply(event: Recorded<BalancerEvent>): void {
    this.entries = new WeakMap();
    const id = balancerStreams.idOf(event);
    const state = balancer.evolve(this.balancers.get(id) ?? balancer.initialState(), event);
    if (isKnown(state)) this.balancers.set(id, state);
    else this.balancers.delete(id);
  }

  *groups(): Generator<{ id: string; name: string; group: Group }> {
    for (const [id, { groups }] of this.balancers)
      for (const [name, group] of groups) yield { id, name, group };
  }
}
