import { RESTART_PATIENCE_MS } from "../client/api-client";
import { followFeed } from "../client/follow-feed";
import { messageOf } from "../core/refusal";
import { isOpen } from "../jobs/domain/events";
import type { JobFeedEvent } from "../jobs/gateways/views";
import { route } from "../wire/paths";
import { byName } from "../wire/words";
import { LinePrinter, OutputCollector, type OutputSink } from "./job-output";
import { type NodeResult, summaryLines, tally } from "./job-summary";
import type { Session } from "./session";
import { printJson, StatusLine } from "./terminal";

export interface Display {
  readonly json?: boolean;
  readonly group?: boolean;
}

/** Shows a job until it ends. Resolves with whether the command succeeded on every node. */
export async function followJob(session: Session, id: string, display: Display): Promise<boolean> {
  const collector = display.json || display.group ? new OutputCollector() : undefined;
  const { status, results } = await watchJob(session, id, collector ?? new LinePrinter());
  const succeeded = results.filter((result) => result.status === "succeeded").length;
  const ok = succeeded === results.length;

  if (display.json) {
    const nodes = results.map((result) => ({ ...result, ...collector?.jsonOf(result.node) }));
    printJson({ id, status, ok, nodes });
    return ok;
  }
  collector?.printGroups();
  const others = summaryLines(results.filter((result) => result.status !== "succeeded"));
  const ending = status === "complete" ? "" : ` ${status.replace("_", " ")}`;
  console.error(
    [...others, `Job ${id}${ending}: ${succeeded} of ${results.length} succeeded.`].join("\n"),
  );
  return ok;
}

export async function watchJob(
  session: Session,
  id: string,
  sink: OutputSink,
): Promise<{ status: string; results: NodeResult[] }> {
  const line = new StatusLine(process.stderr);
  const results = new Map<string, NodeResult>();
  const counts = new Map<string, number>();
  const recount = (status: string, by: number) =>
    counts.set(status, (counts.get(status) ?? 0) + by);
  let stage = "voting";

  const feed = followFeed<JobFeedEvent>(session.api, session.base + route`/jobs/${id}/feed`, {
    patienceMs: RESTART_PATIENCE_MS,
    lost(error) {
      line.clear();
      console.error(`${messageOf(error)} Job ${id} goes on; waiting for the server.`);
    },
  });
  try {
    for await (const events of feed) {
      line.clear();
      for (const { event, data } of events) {
        if (event === "job") stage = data.status;
        if (event === "output")
          sink.write(data.node, data.channel, Buffer.from(data.base64, "base64"));
        if (event === "end") {
          const sorted = [...results.values()].sort((a, b) => byName(a.node, b.node));
          return { status: data.status, results: sorted };
        }
        if (event !== "nodes") continue;
        const { nodes, ...result } = data;
        for (const node of nodes) {
          const before = results.get(node);
          if (before) recount(before.status, -1);
          recount(result.status, 1);
          results.set(node, { node, ...result });
          if (!isOpen(result.status)) sink.end(node);
        }
      }
      line.show(`[${stage}] ${tally(counts)}`);
    }
    throw new Error("The job's feed ended early.");
  } finally {
    line.clear();
  }
}
