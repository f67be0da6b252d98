import { pipeline } from "node:stream/promises";
import type { Command } from "commander";
import { ApiError } from "../client/api-client";
import { inParallel } from "../core/in-parallel";
import { everyPage, type Page } from "../core/page";
import type { JobNodeView, JobView, NodeJobView } from "../jobs/gateways/views";
import { route } from "../wire/paths";
import { byName } from "../wire/words";
import { atOption, type AtOption, count, jsonOption, type JsonOption } from "./arguments";
import { OutputCollector } from "./job-output";
import { detailOf, summaryLines, tally } from "./job-summary";
import { type RolloutFlags, withRolloutOptions } from "./rollout-commands";
import { Session } from "./session";
import { type JobFlags, runJob, startJob, withJobOptions } from "./start-job";
import { forStream, printFields, printJson, printList, shortTime } from "./terminal";

const GROUP_HELP = "print at the end, and identical output only once";
const OUTPUTS_AT_ONCE = 8;

export function addJobCommands(program: Command): void {
  const run = withJobOptions(program.command("run")).option("-g, --group", GROUP_HELP);
  withRolloutOptions(run).action(async (words: string[], flags: RolloutFlags) => {
    const start =
      flags.drain === undefined ? runJob : (await import("./follow-rollout")).runRollout;
    process.exitCode = await start(Session.of(program), words, flags);
  });

  const job = program.command("job");
  withJobOptions(job.command("start").description("start a job and print its id")).action(
    async (words: string[], flags: JobFlags) => {
      const id = await startJob(Session.of(program), words, flags);
      if (flags.json) printJson({ id });
      else console.log(id);
    },
  );
  job
    .command("status <id> [node]")
    .description("show how a job is doing, on every node or on one")
    .option("--summary", "count the nodes by status")
    .addOption(atOption())
    .addOption(jsonOption())
    .action((id: string, node: string | undefined, flags: StatusFlags) =>
      showStatus(Session.of(program), id, node, flags),
    );
  job
    .command("list")
    .description("list jobs, the newest first")
    .option("--node <name>", "only the jobs of this node")
    .option("--limit <n>", "how many to list", count, 20)
    .addOption(atOption())
    .addOption(jsonOption())
    .action((flags: ListFlags) => listJobs(Session.of(program), flags));
  job
    .command("output <id> [node]")
    .description("print one node's output exactly, or all nodes' with identical output grouped")
    .option("--channel <channel>", "with a node: stdout or stderr", "stdout")
    .addOption(jsonOption())
    .action((id: string, node: string | undefined, flags: JsonOption & { channel: string }) =>
      node === undefined || flags.json
        ? showAllOutput(Session.of(program), id, node, flags)
        : showOutput(Session.of(program), id, node, flags.channel),
    );
  job
    .command("follow <id>")
    .description("show a job from its start to its end, as `run` does")
    .option("-g, --group", GROUP_HELP)
    .addOption(jsonOption())
    .action(async (id: string, flags: JobFlags) => {
      const { followJob } = await import("./follow-job");
      process.exitCode = (await followJob(Session.of(program), id, flags)) ? 0 : 1;
    });
  job
    .command("abort <id>")
    .description("end a job's command on every node")
    .addOption(jsonOption())
    .action(async (id: string, { json }: JsonOption) => {
      const view = await Session.of(program).call<JobView>("PUT", route`/jobs/${id}/abort`);
      if (json) printJson(view);
      else console.log(`Job ${id} is ${statusOf(view)}.`);
    });
  job
    .command("delete <ids...>")
    .description("delete ended jobs and their output")
    .action(async (ids: string[]) => {
      const session = Session.of(program);
      for (const id of ids) await session.call("DELETE", route`/jobs/${id}`);
    });
}

type StatusFlags = JsonOption & AtOption & { summary?: boolean };
type ListFlags = JsonOption & AtOption & { node?: string; limit: number };

const statusOf = ({ status, stopping }: JobView): string => (stopping ? "stopping" : status);

async function partsOf(
  session: Session,
  id: string,
  node?: string,
  at?: string,
): Promise<JobNodeView[]> {
  if (node !== undefined)
    return [
      await session.call<JobNodeView>("GET", route`/jobs/${id}/nodes/${node}`, { query: { at } }),
    ];
  const parts = await session.all<JobNodeView>(route`/jobs/${id}/nodes`, { at });
  return parts.sort((a, b) => byName(a.node, b.node));
}

async function showStatus(
  session: Session,
  id: string,
  node: string | undefined,
  flags: StatusFlags,
): Promise<void> {
  const job = await session.call<JobView>("GET", route`/jobs/${id}`, { query: { at: flags.at } });
  const nodes = await partsOf(session, id, node, flags.at);
  if (flags.json) return printJson(flags.summary ? job : { ...job, nodes });
  printFields({
    Job: job.id,
    Command: job.command,
    Status: statusOf(job),
    Started: `${shortTime(job.created_at)} by ${job.owner}`,
  });
  console.log();
  if (flags.summary) return console.log(summaryLines(nodes).join("\n"));
  printList(nodes, false, {
    NODE: (part) => part.node,
    STATUS: (part) => part.status,
    "LAST UPDATED": (part) => shortTime(part.updated_at),
    DETAIL: detailOf,
  });
}

async function listJobs(session: Session, { node, limit, json, at }: ListFlags): Promise<void> {
  const newest = async <Item>(path: string): Promise<Item[]> => {
    const found: Item[] = [];
    const query = { limit: Math.min(limit, 1000), at };
    const fetch = (after?: string) =>
      session.call<Page<Item>>("GET", path, { query: { ...query, after } });
    for await (const items of everyPage(fetch)) if (found.push(...items) >= limit) break;
    return found.slice(0, limit);
  };
  if (node !== undefined) {
    return printList(await newest<NodeJobView>(route`/nodes/${node}/jobs`), json, {
      ID: ({ job }) => job.id,
      STARTED: ({ job }) => shortTime(job.created_at),
      STATUS: (part) => part.status,
      DETAIL: detailOf,
      COMMAND: ({ job }) => job.command.slice(0, 60),
    });
  }
  printList(await newest<JobView>("/jobs"), json, {
    ID: (job) => job.id,
    STARTED: (job) => shortTime(job.created_at),
    BY: (job) => job.owner,
    STATUS: statusOf,
    NODES: (job) => `${job.node_count}: ${tally(Object.entries(job.outcomes)) || "none ended"}`,
    COMMAND: (job) => job.command.slice(0, 60),
  });
}

/** Nothing, if the node wrote nothing to that channel. */
function openOutput(session: Session, id: string, node: string, channel: string) {
  const path = session.base + route`/jobs/${id}/output/${node}/${channel}`;
  return session.api.open("GET", path).catch((error: unknown) => {
    if (!(error instanceof ApiError && error.status === 404)) throw error;
    return undefined;
  });
}

async function showOutput(
  session: Session,
  id: string,
  node: string,
  channel: string,
): Promise<void> {
  if (channel !== "stdout" && channel !== "stderr")
    throw new Error("--channel is stdout or stderr.");
  await partsOf(session, id, node);
  const response = await openOutput(session, id, node, channel);
  if (!response) return;
  if (!process.stdout.isTTY) return pipeline(response, process.stdout, { end: false });
  process.stdout.write(forStream(process.stdout, Buffer.concat(await response.toArray())));
}

async function showAllOutput(
  session: Session,
  id: string,
  only: string | undefined,
  { json }: JsonOption,
): Promise<void> {
  const parts = await partsOf(session, id, only);
  const collector = new OutputCollector();
  await inParallel(parts, OUTPUTS_AT_ONCE, async ({ node }) => {
    for (const channel of ["stdout", "stderr"] as const) {
      const response = await openOutput(session, id, node, channel);
      if (response) collector.write(node, channel, Buffer.concat(await response.toArray()));
    }
    collector.end(node);
  });
  if (json) printJson(parts.map((part) => ({ ...part, ...collector.jsonOf(part.node) })));
  else collector.printGroups();
}
