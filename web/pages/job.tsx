import { useLayoutEffect, useMemo, useRef } from "preact/hooks";
import type { JobFeedEvent, JobView } from "../../src/jobs/gateways/views";
import { route } from "../../src/wire/paths";
import { byName } from "../../src/wire/words";
import { get, may, send, linkTo } from "../data/api";
import { useFeed } from "../data/feed";
import { setQuery, to } from "../data/place";
import { useResource } from "../data/resource";
import { Action } from "../parts/controls";
import { counted, duration } from "../parts/format";
import { Card, Empty, Facts, Loaded, NodeLink, Page, Time } from "../parts/layout";
import { outcomeOf, Progress, Status, toneOf } from "../parts/status";
import { Table } from "../parts/table";
import { JobProgress, type Line, type Part } from "./job-progress";

const SHOWN_LINES = 1000;
const URGENCY = ["bad", "warn", "busy", "quiet", "good"];

const isOpen = ({ status }: JobView): boolean => status === "voting" || status === "running";
const urgentFirst = (a: Part, b: Part): number =>
  (a.status === b.status
    ? 0
    : URGENCY.indexOf(toneOf(a.status)) - URGENCY.indexOf(toneOf(b.status))) ||
  byName(a.node, b.node);

/** It follows the end, unless the reader has scrolled away from it. */
function Output({ lines }: { lines: readonly Line[] }) {
  const box = useRef<HTMLDivElement>(null);
  const following = useRef(true);
  useLayoutEffect(
    () => void (following.current && box.current?.scrollTo(0, box.current.scrollHeight)),
  );
  return (
    <div
      ref={box}
      class="output"
      tabIndex={0}
      role="log"
      aria-live="off"
      aria-label="Output"
      onScroll={({ currentTarget: it }) =>
        (following.current = it.scrollHeight - it.scrollTop - it.clientHeight < 30)
      }
    >
      {lines.length > SHOWN_LINES && (
        <div class="note">
          Only the last {counted(SHOWN_LINES, "line")} are shown. Pick a node to download all of its
          output.
        </div>
      )}
      {lines.slice(-SHOWN_LINES).map(({ number, node, channel, text }) => (
        <div key={number} class={channel}>
          <span class="who">
            {node}
            {channel === "stderr" && " (err)"}
          </span>
          <span>{text}</span>
        </div>
      ))}
    </div>
  );
}

function OneNode({ id, node, lines }: { id: string; node: string; lines: readonly Line[] }) {
  return (
    <>
      {[...new Set(lines.map(({ channel }) => channel))].map((channel) => (
        <a
          key={channel}
          download={`${node}.${channel}`}
          href={linkTo(route`jobs/${id}/output/${node}/${channel}`)}
        >
          Download {channel}
        </a>
      ))}
      <button onClick={() => setQuery({ node: undefined })}>All nodes</button>
    </>
  );
}

function JobActions({ job }: { job: JobView }) {
  if (isOpen(job)) {
    return (
      <Action
        ask="End this command on every node?"
        run={() => send("PUT", route`jobs/${job.id}/abort`)}
      >
        Abort
      </Action>
    );
  }
  return (job.outcomes.succeeded ?? 0) === job.node_count ? null : (
    <a class="button primary" href={to(["jobs", "new"], { from: job.id })}>
      Rerun the failed nodes
    </a>
  );
}

const factsOf = (job: JobView) => ({
  By: job.owner,
  Started: <Time of={job.created_at} />,
  Took: !isOpen(job) && duration(Date.parse(job.updated_at) - Date.parse(job.created_at)),
  Nodes: job.selector ?? counted(job.node_count, "node"),
  Quorum: `${job.quorum} of ${job.node_count}`,
  "At once": job.concurrency,
  Account: job.user,
  "Part of": job.rollout && <a href={to(["rollouts", job.rollout])}>a rollout</a>,
  "Rerun of": job.from_job && <a href={to(["jobs", job.from_job])}>{job.from_job.slice(0, 8)}</a>,
});

export function Job({ id, only }: { id: string; only?: string }) {
  const progress = useMemo(() => new JobProgress(), []);
  const revision = useFeed<JobFeedEvent>(route`jobs/${id}/feed`, {}, (event) =>
    progress.take(event),
  );
  const job = useResource("", () => get<JobView>(route`jobs/${id}`), revision);
  const parts = useMemo(() => [...progress.parts.values()].sort(urgentFirst), [revision]);
  const lines = only ? progress.lines.filter(({ node }) => node === only) : progress.lines;
  const { data } = job;
  return (
    <Page
      title={`Job ${id.slice(0, 8)}`}
      parent={["Jobs", "jobs"]}
      beside={data && <Status of={isOpen(data) && data.stopping ? "stopping" : outcomeOf(data)} />}
      actions={data && may("runner") && <JobActions job={data} />}
    >
      <Loaded of={job}>
        {(it) => (
          <>
            <section class="card" aria-label="Summary">
              <pre class="command">{it.command}</pre>
              <Progress counts={progress.counts} total={it.node_count} />
              <Facts of={factsOf(it)} />
            </section>
            <Card
              title={only ? `Output of ${only}` : "Output"}
              actions={only && <OneNode id={id} node={only} lines={lines} />}
            >
              {lines.length > 0 ? (
                <Output lines={lines} />
              ) : (
                <Empty>
                  {isOpen(it) ? "Nothing has been printed yet." : "Nothing was printed."}
                </Empty>
              )}
            </Card>
            <Card title="Nodes">
              <Table
                rows={parts}
                keyOf={({ node }) => node}
                empty={null}
                columns={{
                  Node: ({ node }) => <NodeLink name={node} />,
                  Status: ({ status }) => <Status of={status} />,
                  Detail: ({ detail }) => detail,
                  Output: ({ node }) => <a href={to(["jobs", id], { node })}>Only this node</a>,
                }}
              />
            </Card>
          </>
        )}
      </Loaded>
    </Page>
  );
}
