import { type IQueryHandler, Query, QueryBus, QueryHandler } from "@nestjs/cqrs";
import { GetGroup } from "../../balancing/queries/get-group.query";
import { GetHealth } from "../../balancing/queries/get-health.query";
import { accountOf } from "../../core/account";
import type { Caller } from "../../core/caller";
import { Refusal } from "../../core/refusal";
import { ResolveTargets } from "../../fleet/queries/resolve-targets.query";
import { countOf, type Share } from "../../wire/share";
import type { RolloutTerms } from "../domain/events";
import { membersByNode, type PlannedNode, planNodes, servingIn } from "../domain/plan";

export interface RolloutRequest extends Pick<
  RolloutTerms,
  "command" | "concurrency" | "maxFailures" | "grace" | "patience"
> {
  readonly group: { readonly name: string; readonly lb?: string };
  /** The group's nodes, by default. */
  readonly selector?: string;
  /** How many of them must be up. */
  readonly quorum?: Share;
  readonly minHealthy: Share;
}

export interface RolloutPlan {
  readonly terms: RolloutTerms;
  readonly nodes: readonly PlannedNode[];
  readonly serving: number;
}

/** Refuses whatever starting it would refuse. */
export class PlanRollout extends Query<RolloutPlan> {
  constructor(
    readonly caller: Caller,
    readonly request: RolloutRequest,
  ) {
    super();
  }
}

@QueryHandler(PlanRollout)
export class PlanRolloutHandler implements IQueryHandler<PlanRollout> {
  constructor(private readonly queries: QueryBus) {}

  async execute({ caller, request }: PlanRollout): Promise<RolloutPlan> {
    const { selector, quorum, group: wanted, ...limits } = request;
    const { lb, name } = await this.queries.execute(
      new GetGroup(caller.org, wanted.name, wanted.lb),
    );
    const { members = [], balancers = [] } =
      (await this.queries.execute(new GetHealth(caller.org, { lb, name }))) ?? {};
    const minHealthy = countOf(request.minHealthy, members.length);
    if (minHealthy === 0 && caller.role !== "admin") {
      throw new Refusal("forbidden", "Only an administrator may let a rollout drain every member.");
    }

    const on =
      selector === undefined ? { names: [...membersByNode(members).keys()] } : { selector };
    const targets = await this.queries.execute(new ResolveTargets(caller, on));
    const denied = targets.find(({ permitted }) => !permitted);
    if (denied)
      throw new Refusal("forbidden", `Permission denied: you may not run on ${denied.name}.`);
    const up = targets.filter(({ status }) => status === "up").length;
    if (quorum && up < countOf(quorum, targets.length)) {
      throw new Refusal(
        "conflict",
        `Only ${up} of ${targets.length} nodes are up, so the quorum is not reached.`,
      );
    }
    return {
      terms: { ...limits, minHealthy, balancers, group: { lb, name }, account: accountOf(caller) },
      nodes: planNodes(
        targets.map((it) => it.name),
        members,
        minHealthy,
      ),
      serving: servingIn(members),
    };
  }
}
