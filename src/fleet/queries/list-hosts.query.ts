import { Query, QueryHandler, type IQueryHandler } from "@nestjs/cqrs";
import { compareText } from "../../wire/text";
import type { Host } from "../domain/events";
import { hostOf } from "../domain/host";
import { Roster } from "../roster";

/** The nodes that are up and offer slots, in order of name. */
export class ListHosts extends Query<Host[]> {
  constructor(readonly org: string) {
    super();
  }
}

@QueryHandler(ListHosts)
export class ListHostsHandler implements IQueryHandler<ListHosts> {
  constructor(private readonly roster: Roster) {}

  async execute({ org }: ListHosts): Promise<Host[]> {
    const hosts = (await this.roster.inOrganisation(org)).flatMap((node) => hostOf(node) ?? []);
    return hosts.sort((a, b) => compareText(a.name, b.name));
  }
}
