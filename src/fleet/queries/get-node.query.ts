import { Query, QueryHandler, type IQueryHandler } from "@nestjs/cqrs";
import { Refusal } from "../../core/refusal";
import { type FleetNode, Roster } from "../roster";

export type { FleetNode };

export class GetNode extends Query<FleetNode> {
  constructor(
    readonly org: string,
    readonly name: string,
    readonly at?: string,
  ) {
    super();
  }
}

@QueryHandler(GetNode)
export class GetNodeHandler implements IQueryHandler<GetNode> {
  constructor(private readonly roster: Roster) {}

  async execute({ org, name, at }: GetNode): Promise<FleetNode> {
    const found = await this.roster.find(org, name, at);
    if (!found) throw new Refusal("not_found", `There is no node named ${name}.`);
    return found;
  }
}
