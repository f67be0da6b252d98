import { Controller, Param, Res, UseFilters } from "@nestjs/common";
import { QueryBus } from "@nestjs/cqrs";
import type { FastifyReply, FastifyRequest } from "fastify";
import type { AccountingDoc } from "../../../projections/accounting";
import { Settings } from "../../config/server-settings";
import type { Caller } from "../../core/caller";
import { csvRows } from "../../core/http/csv";
import { jsonArray } from "../../core/http/paging";
import { Route, Who } from "../../core/http/route";
import { Refusal } from "../../core/refusal";
import { parsePeriod } from "../domain/period";
import { ReadAccounting } from "../queries/read-accounting.query";
import { jobUri, PilotRefusals, prefers, sendChecked } from "./pilot-http";

const CSV_COLUMNS = ["ts", "user_dn", "job_id", "task_id", "event", "detail"];

@Controller("v2/accounting")
@UseFilters(new PilotRefusals())
export class AccountingController {
  constructor(
    private readonly settings: Settings,
    private readonly queries: QueryBus,
  ) {}

  @Route("GET", "period/:period", {
    needs: "user or guest",
    summary: "Get the accounting records of a period",
  })
  period(@Who() caller: Caller, @Param("period") period: string, @Res() reply: FastifyReply) {
    return this.send(reply, new ReadAccounting(caller, parsePeriod(period, Date.now())));
  }

  @Route("GET", "last/:count", {
    needs: "user or guest",
    summary: "Get the last accounting records",
  })
  last(@Who() caller: Caller, @Param("count") count: string, @Res() reply: FastifyReply) {
    if (!/^\d+$/.test(count) || Number(count) === 0)
      throw new Refusal("invalid", "N must be a whole number above 0.");
    return this.send(reply, new ReadAccounting(caller, { last: Number(count) }));
  }

  private async send(reply: FastifyReply, query: ReadAccounting): Promise<void> {
    const { request } = reply;
    const found = await this.queries.execute(query);
    async function* records() {
      for await (const page of found) yield page.map((doc) => recordOf(doc, request));
    }
    await (prefers(request.headers.accept, "text/csv", "application/json")
      ? sendChecked(
          reply,
          this.settings.data_dir,
          csvRows(CSV_COLUMNS, records()),
          "text/csv; charset=utf-8; header=present",
        )
      : sendChecked(reply, this.settings.data_dir, jsonArray(records())));
  }
}

function recordOf(
  { ts, account, workflow, task, event, detail, info }: AccountingDoc,
  request: FastifyRequest,
) {
  const blamed =
    event === "job_aborted" && detail
      ? { task_uri: `${jobUri(request, workflow)}${detail}/` }
      : undefined;
  return {
    ts,
    user_dn: account.dn,
    job_id: workflow,
    task_id: task ?? null,
    vo: account.vo ?? null,
    event,
    detail: detail ?? null,
    info: info ?? blamed ?? null,
  };
}
