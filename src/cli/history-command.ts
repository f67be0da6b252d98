import { type Command, Option } from "commander";
import { pipeline } from "node:stream/promises";
import { messageOf } from "../core/refusal";
import { everyPage, type Page } from "../core/page";
import type { EventView } from "../history/gateways/views";
import { count, type JsonOption, moment, repeated } from "./arguments";
import { Session } from "./session";
import { printable, shortTime } from "./terminal";

interface HistoryFlags extends JsonOption {
  readonly stream?: string[];
  readonly type?: string[];
  readonly actor?: string[];
  readonly node?: string[];
  readonly correlationId?: string[];
  readonly job?: string[];
  readonly since?: string;
  readonly until?: string;
  readonly last?: number;
  readonly follow?: boolean;
  readonly csv?: boolean;
}

type Filters = Record<string, string | undefined>;

const PAGE_SIZE = 1000;
const SUMMARY_CHARACTERS = 120;

export function addHistoryCommand(program: Command): void {
  program
    .command("history")
    .option("--type <type>", "such as NodeDown; any filter may be repeated", repeated)
    .option("--actor <name>", "a user, a node, or system", repeated)
    .option("--node <name>", "events about this node", repeated)
    .option("--job <id>", "events of this job", repeated)
    .option("--stream <stream>", "such as node-default/web-1", repeated)
    .option("--correlation-id <id>", "all that followed from one request", repeated)
    .option("--since <time>", "such as 2026-03-17T09:30Z, or 2h for that long ago", moment)
    .option("--until <time>", "likewise", moment)
    .option("--last <n>", "only the newest n", count)
    .addOption(new Option("-f, --follow", "go on with new events").conflicts("until"))
    .option("--json", "print one event a line, as JSON")
    .addOption(new Option("--csv", "print CSV").conflicts(["json", "follow", "last"]))
    .action((flags: HistoryFlags) => showHistory(Session.of(program), flags));
}

async function showHistory(session: Session, flags: HistoryFlags): Promise<void> {
  const { stream = [], job = [], since, until, last, follow } = flags;
  const streams = [...stream, ...job.map((id) => `job-${session.profile.org}/${id}`)];
  const lists = {
    stream: streams,
    type: flags.type,
    actor: flags.actor,
    node: flags.node,
    correlation_id: flags.correlationId,
  };
  const filters: Filters = { since, until };
  for (const [name, values] of Object.entries(lists)) filters[name] = values?.join() || undefined;

  if (flags.csv) {
    const query = { ...filters, format: "csv" };
    const csv = await session.api.open("GET", `${session.base}/history/export`, { query });
    return pipeline(csv, process.stdout, { end: false });
  }
  const print = (events: readonly EventView[]): void =>
    void process.stdout.write(
      events.map((it) => `${flags.json ? JSON.stringify(it) : line(it)}\n`).join(""),
    );

  // Taken first, so that following can start here even if nothing matches.
  let after = follow ? (await newest(session, {}, 1))[0]?.position : undefined;
  for await (const events of last === undefined
    ? pages(session, filters)
    : [await newest(session, filters, last)]) {
    print(events);
    after = [after, events.at(-1)?.position].filter(Boolean).sort().at(-1);
  }
  if (!follow) return;

  const { followFeed } = await import("../client/follow-feed");
  const feed = followFeed<{ event: string; data: EventView }>(
    session.api,
    `${session.base}/history/feed`,
    {
      query: { ...filters, after },
      patienceMs: Infinity,
      lost: (error) => console.error(`${messageOf(error)} Waiting for the server.`),
    },
  );
  for await (const sent of feed)
    print(sent.filter(({ event }) => event === "event").map(({ data }) => data));
}

function pages(session: Session, query: Filters, limit = PAGE_SIZE): AsyncGenerator<EventView[]> {
  return everyPage((after) =>
    session.call<Page<EventView>>("GET", "/history", { query: { ...query, limit, after } }),
  );
}

async function newest(session: Session, filters: Filters, wanted: number): Promise<EventView[]> {
  const found: EventView[] = [];
  const limit = Math.max(1, Math.min(wanted, PAGE_SIZE));
  for await (const events of pages(session, { ...filters, order: "newest" }, limit)) {
    if (found.push(...events) >= wanted) break;
  }
  return found.slice(0, wanted).reverse();
}

function line({ time, type, actor, stream, data }: EventView): string {
  const details = JSON.stringify(data);
  const summary =
    details.length > SUMMARY_CHARACTERS ? `${details.slice(0, SUMMARY_CHARACTERS)}…` : details;
  return printable(
    [shortTime(time), type.padEnd(20), actor.padEnd(22), stream, summary].join("  "),
  );
}
