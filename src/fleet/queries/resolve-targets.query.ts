import { Query, QueryHandler, type IQueryHandler } from "@nestjs/cqrs";
import type { NodeDoc } from "../../../projections/nodes";
import type { Principal } from "../../core/caller";
import { Refusal } from "../../core/refusal";
import { NAME_PATTERN } from "../../wire/names";
import type { DialectName } from "../../wire/node-protocol";
import { compileSelector, namedNodes, parseSelector } from "../../wire/selector";
import { fieldsOf } from "../domain/search-fields";
import { Roster } from "../roster";

export interface Target {
  readonly name: string;
  readonly status: "up" | "down" | "unknown";
  /** What it has goes on even while its status is `down` for new work. */
  readonly alive?: boolean;
  readonly dialect?: DialectName;
  /** Whether the principal may run things on it. */
  readonly permitted: boolean;
}

/**
 * The nodes that a list or a selector means. A name that is spelled out counts even if no node has
 * it, so that a typing mistake shows in the result.
 */
export class ResolveTargets extends Query<Target[]> {
  constructor(
    readonly principal: Pick<Principal, "org" | "runOn">,
    readonly wanted: { names: readonly string[] } | { selector: string },
  ) {
    super();
  }
}

@QueryHandler(ResolveTargets)
export class ResolveTargetsHandler implements IQueryHandler<ResolveTargets> {
  constructor(private readonly roster: Roster) {}

  async execute({ principal, wanted }: ResolveTargets): Promise<Target[]> {
    const members = await this.roster.inOrganisation(principal.org);
    const byName = new Map(members.map((doc) => [doc.name, doc]));
    const names = "names" in wanted ? wanted.names : select(wanted.selector, members);
    const { runOn } = principal;
    const permits = runOn === undefined ? () => true : compileSelector(parseSelector(runOn));
    return [...new Set(names)].map((name) => {
      const doc = byName.get(name);
      if (!doc) return { name, status: "unknown", permitted: true };
      const status = doc.drain?.entirely ? "down" : doc.status;
      return {
        name,
        status,
        alive: doc.status === "up",
        dialect: doc.dialect,
        permitted: permits(fieldsOf(doc)),
      };
    });
  }
}

function select(text: string, members: readonly NodeDoc[]): string[] {
  const selector = parseSelector(text);
  const named = namedNodes(selector);
  const impossible = named.find((name) => !NAME_PATTERN.test(name));
  if (impossible !== undefined) {
    throw new Refusal(
      "invalid",
      `The selector names "${impossible}", which no node can be called.`,
    );
  }
  const matches = compileSelector(selector);
  return [
    ...members.filter((doc) => matches(fieldsOf(doc))).map(({ name }) => name),
    ...named,
  ].sort();
}
