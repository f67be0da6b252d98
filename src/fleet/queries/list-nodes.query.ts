import { Query, QueryHandler, type IQueryHandler } from "@nestjs/cqrs";
import { mapPage, type Page, pageOf, type PageRequest } from "../../core/page";
import { compileSelector, parseSelector } from "../../wire/selector";
import { compareText } from "../../wire/text";
import { fieldsOf } from "../domain/search-fields";
import { type FleetNode, Roster } from "../roster";

/** Nodes in order of name. */
export class ListNodes extends Query<Page<FleetNode> & { total: number }> {
  constructor(
    readonly org: string,
    readonly page: PageRequest & { skip?: number },
    readonly selector?: string,
    readonly at?: string,
  ) {
    super();
  }
}

@QueryHandler(ListNodes)
export class ListNodesHandler implements IQueryHandler<ListNodes> {
  constructor(private readonly roster: Roster) {}

  async execute({
    org,
    page,
    selector,
    at,
  }: ListNodes): Promise<Page<FleetNode> & { total: number }> {
    const matches = selector === undefined ? () => true : compileSelector(parseSelector(selector));
    const selected = (await this.roster.inOrganisation(org, at)).filter((doc) =>
      matches(fieldsOf(doc)),
    );
    const found = selected
      .filter(({ name }) => name > (page.after ?? ""))
      .sort((a, b) => compareText(a.name, b.name))
      .slice(page.skip);
    const docs = pageOf(found, page.limit, ({ name }) => name);
    return { ...mapPage(docs, (doc) => this.roster.withSamples(doc, at)), total: selected.length };
  }
}
