import { Controller } from "@nestjs/common";
import { QueryBus } from "@nestjs/cqrs";
import { z } from "zod";
import type { Caller } from "../../core/caller";
import { QueryString, Route, Who } from "../../core/http/route";
import { selectorSchema, wholeNumber } from "../../wire/schemas";
import { labelsOf } from "../domain/search-fields";
import { ListNodes } from "../queries/list-nodes.query";
import type { FleetNode } from "../roster";

/** knife-push encodes the query twice, and a Chef server decodes it twice. */
function decodeAgain(query: string): string {
  try {
    return decodeURIComponent(query);
  } catch {
    return query;
  }
}

const searchQuery = z.object({
  q: z.string().default("*:*").transform(decodeAgain).pipe(selectorSchema),
  start: wholeNumber(0, 10_000_000).default(0),
  rows: wholeNumber(0, 100_000).default(1000),
});

/** The one call to the Chef server's own API that `knife job` makes. */
@Controller("organizations/:org/search")
export class SearchController {
  constructor(private readonly queries: QueryBus) {}

  @Route("GET", "node", { needs: "reader", summary: "Search the nodes, as a Chef server does" })
  async search(
    @Who() { org }: Caller,
    @QueryString(searchQuery) query: z.output<typeof searchQuery>,
  ) {
    const { q, start, rows } = query;
    const found = await this.queries.execute(new ListNodes(org, { limit: rows, skip: start }, q));
    return { total: found.total, start, rows: found.items.map(chefNode) };
  }
}

function chefNode(node: FleetNode) {
  const { role = [], tag = [], chef_environment: [environment = "_default"] = [] } = labelsOf(node);
  return {
    name: node.name,
    json_class: "Chef::Node",
    chef_type: "node",
    chef_environment: environment,
    run_list: role.map((name) => `role[${name}]`),
    normal: { tags: tag },
    automatic: { ...node.facts, roles: role },
    default: {},
    override: {},
  };
}
