import { Query, QueryHandler, type IQueryHandler } from "@nestjs/cqrs";
import { addUsage, NO_USAGE, type Usage, usage } from "../../../projections/usage";
import { Settings } from "../../config/server-settings";
import type { Principal } from "../../core/caller";
import { everyPage } from "../../core/page";
import { ReadModels } from "../../core/read-models";
import { asAccountingReader } from "../accounting-scope";
import { maySee } from "../domain/visibility";

export type UsageRow = Usage & {
  readonly user: string;
  readonly vo: string | null;
  readonly day?: string;
};

/** Totals for each user and VO that a principal may see, over days that include both ends. */
export class SummariseUsage extends Query<UsageRow[]> {
  constructor(
    readonly principal: Principal,
    readonly days: { from?: string; to?: string; by?: "user" | "day" },
  ) {
    super();
  }
}

@QueryHandler(SummariseUsage)
export class SummariseUsageHandler implements IQueryHandler<SummariseUsage> {
  constructor(
    private readonly settings: Settings,
    private readonly readModels: ReadModels,
  ) {}

  async execute({ principal, days }: SummariseUsage): Promise<UsageRow[]> {
    const reader = asAccountingReader(principal, this.settings);
    const rows = new Map<string, UsageRow>();
    const range = { prefix: `${reader.org}/`, limit: 1000 };
    walk: for await (const page of everyPage((after = days.from) =>
      this.readModels.page(usage, { ...range, after }),
    )) {
      for (const { day, account, usage: more } of page) {
        if (day > (days.to ?? day)) break walk;
        if (!maySee(reader, account)) continue;
        const each = days.by === "day" ? { day } : undefined;
        const key = JSON.stringify([account.name, account.vo, each]);
        rows.set(key, {
          ...each,
          user: account.name,
          vo: account.vo ?? null,
          ...addUsage(rows.get(key) ?? NO_USAGE, more),
        });
      }
    }
    return [...rows.values()].sort((a, b) => b.slot_seconds - a.slot_seconds);
  }
}
