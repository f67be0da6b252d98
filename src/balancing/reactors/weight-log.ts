import { Injectable } from "@nestjs/common";
import { unscoped } from "../../core/events";
import { allOrNone } from "../../core/in-parallel";
import { Lifetime } from "../../core/lifetime";
import { Runner } from "../../core/runner";
import { Board } from "../board";
import type { Group } from "../domain/balancer-state";
import { weightRecord } from "../domain/weights";

const WEIGHTS_PER_EVENT = 2000;

/** Logs the verdicts that have changed. Balancers do not wait for it, so a slow store delays no weight. */
@Injectable()
export class WeightLog {
  readonly flush: () => void;

  constructor(
    private readonly board: Board,
    private readonly runner: Runner,
    lifetime: Lifetime,
  ) {
    this.flush = lifetime.onDemand("log the weights", () =>
      allOrNone([...board.groups()].map(({ id, name, group }) => this.logGroup(id, name, group))),
    );
  }

  private async logGroup(id: string, name: string, { members }: Group): Promise<void> {
    const changed = [...members].flatMap(([member, it]) => {
      const standing = this.board.standings.get(it);
      return standing && standing.verdict !== standing.logged
        ? { member, standing, verdict: standing.verdict }
        : [];
    });
    const stream = `${id}/${new Date().toISOString().slice(0, 10)}`;
    for (let at = 0; at < changed.length; at += WEIGHTS_PER_EVENT) {
      const some = changed.slice(at, at + WEIGHTS_PER_EVENT);
      const weights = some.map(({ member, standing, verdict }) => ({
        member,
        node: standing.node?.name,
        ...verdict,
      }));
      await this.runner.execute(weightRecord, stream, {
        type: "WeightsComputed",
        data: { lb: unscoped(id).name, group: name, weights },
      });
      for (const { standing, verdict } of some) standing.logged = verdict;
    }
  }
}
