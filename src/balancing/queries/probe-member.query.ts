import { type IQueryHandler, Query, QueryHandler } from "@nestjs/cqrs";
import { Prober } from "../reactors/prober";
import { Weigher } from "../reactors/weigher.reactor";

/** Whether a member's port takes connections right now. Nothing, if it is not probed. */
export class ProbeMember extends Query<boolean | undefined> {
  constructor(readonly key: string) {
    super();
  }
}

@QueryHandler(ProbeMember)
export class ProbeMemberHandler implements IQueryHandler<ProbeMember> {
  constructor(
    private readonly prober: Prober,
    private readonly weigher: Weigher,
  ) {}

  execute({ key }: ProbeMember): Promise<boolean | undefined> {
    return this.prober.probeNow(key, this.weigher.soon);
  }
}
