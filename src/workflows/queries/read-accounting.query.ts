import { type IQueryHandler, Query, QueryHandler } from "@nestjs/cqrs";
import { accounting, type AccountingDoc } from "../../../projections/accounting";
import { Settings } from "../../config/server-settings";
import { ownerKey } from "../../core/account";
import type { Principal } from "../../core/caller";
import { everyPage } from "../../core/page";
import { ReadModels } from "../../core/read-models";
import { asAccountingReader } from "../accounting-scope";
import { maySee, seesOthers } from "../domain/visibility";

const RECORDS_PER_READ = 1000;

/** The records that a principal may see: those of a period, oldest first, or the last, newest first. */
export class ReadAccounting extends Query<AsyncIterable<AccountingDoc[]>> {
  constructor(
    readonly principal: Principal,
    readonly wanted: { after: string; until: string } | { last: number },
  ) {
    super();
  }
}

@QueryHandler(ReadAccounting)
export class ReadAccountingHandler implements IQueryHandler<ReadAccounting> {
  constructor(
    private readonly settings: Settings,
    private readonly readModels: ReadModels,
  ) {}

  async execute({ principal, wanted }: ReadAccounting): Promise<AsyncIterable<AccountingDoc[]>> {
    return Promise.resolve(this.records(asAccountingReader(principal, this.settings), wanted));
  }

  private async *records(
    reader: Principal,
    wanted: ReadAccounting["wanted"],
  ): AsyncGenerator<AccountingDoc[]> {
    if (reader.role === "guest" && !seesOthers(reader)) return;
    const scope = seesOthers(reader)
      ? { prefix: `${reader.org}/` }
      : { index: "owner", prefix: ownerKey(reader.org, reader) };
    const period = "last" in wanted ? undefined : wanted;
    let left = "last" in wanted ? wanted.last : Infinity;
    const range = { ...scope, descending: !period, limit: Math.min(left, RECORDS_PER_READ) };
    const first = period && `${period.after}/~`;
    for await (const page of everyPage((after = first) =>
      this.readModels.page(accounting, { ...range, after }),
    )) {
      const within = period ? page.filter(({ ts }) => ts <= period.until) : page;
      const visible = within.filter(({ account }) => maySee(reader, account)).slice(0, left);
      yield visible;
      if ((left -= visible.length) === 0 || within.length < page.length) return;
    }
  }
}
