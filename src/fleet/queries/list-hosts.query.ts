import { type IQueryHandler, Query, QueryHandler } from "@nestjs/cqrs";
import { unscoped } from "../../core/events";
import { compareText } from "../../wire/text";
import { Capacity } from "../capacity";
import { type Host, offers } from "../domain/events";
import { hostOf, possibleHostOf } from "../domain/host";
import { Roster } from "../roster";

/** The nodes that take a kind of work, in order of name: now, or possibly later too. */
export class ListHosts extends Query<Host[]> {
  constructor(
    readonly org: string,
    readonly work: "tasks" | "kernels" = "tasks",
    readonly when: "now" | "possible" = "now",
  ) {
    super();
  }
}

@QueryHandler(ListHosts)
export class ListHostsHandler implements IQueryHandler<ListHosts> {
  constructor(
    private readonly roster: Roster,
    private readonly capacity: Capacity,
  ) {}

  async execute({ org, work, when }: ListHosts): Promise<Host[]> {
    const docs = await this.roster.inOrganisation(org);
    const hosts = docs.flatMap((doc) => (when === "now" ? hostOf : possibleHostOf)(doc) ?? []);
    for (const [source, host] of when === "now" ? [] : this.capacity.expected)
      if (unscoped(source).org === org) hosts.push(host);
    return hosts.filter((host) => offers(host, work)).sort((a, b) => compareText(a.name, b.name));
  }
}
