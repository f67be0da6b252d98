import { type Command, Option } from "commander";
import { pipeline } from "node:stream/promises";
import type { UsageRow } from "../workflows/queries/summarise-usage.query";
import { count, type JsonOption, jsonOption, moment } from "./arguments";
import { Session } from "./session";
import { printList } from "./terminal";

interface Flags extends JsonOption {
  readonly since?: string;
  readonly until?: string;
  readonly last?: number;
  readonly summary?: boolean;
}

const stamp = (time: string): string => time.replace(/[-:TZ]/g, "");

export function addAccountingCommands(program: Command): void {
  program
    .command("accounting")
    .option("--since <time>", "such as 2026-03-01, or 7d for that long ago", moment)
    .option("--until <time>", "likewise", moment)
    .addOption(
      new Option("--last <n>", "the last n records, the newest first")
        .argParser(count)
        .conflicts(["since", "until", "summary"]),
    )
    .option("--summary", "totals for each user and VO, by whole days")
    .addOption(new Option("--csv", "print CSV (the default)").conflicts(["json", "summary"]))
    .addOption(jsonOption())
    .action((flags: Flags) =>
      (flags.summary ? summarise : exportRecords)(Session.of(program), flags),
    );
}

async function exportRecords(
  { api }: Session,
  { since = new Date(0).toISOString(), until, last, json }: Flags,
): Promise<void> {
  const which =
    last === undefined
      ? `period/${stamp(since)}-${until ? stamp(until) : "current"}`
      : `last/${last}`;
  const headers = { accept: json ? "application/json" : "text/csv" };
  await pipeline(await api.open("GET", `/v2/accounting/${which}/`, { headers }), process.stdout, {
    end: false,
  });
}

async function summarise(session: Session, { since, until, json }: Flags): Promise<void> {
  const query = { from: since?.slice(0, 10), to: until?.slice(0, 10) };
  printList((await session.call<{ items: UsageRow[] }>("GET", "/usage", { query })).items, json, {
    USER: ({ user }) => user,
    VO: ({ vo }) => vo ?? undefined,
    WORKFLOWS: ({ workflows }) => workflows,
    FINISHED: (row) => row.tasks_finished,
    ABORTED: (row) => row.tasks_aborted,
    KERNELS: ({ kernels }) => kernels,
    "SLOT HOURS": (row) => (row.slot_seconds / 3600).toFixed(3),
  });
}
