import type { RolloutView, StepView } from "../../src/rollouts/gateways/views";
import { route } from "../../src/wire/paths";
import { get, may, send } from "../data/api";
import { useFeed } from "../data/feed";
import { to } from "../data/place";
import { useResource } from "../data/resource";
import { Action } from "../parts/controls";
import { actorName } from "../parts/format";
import { Card, Facts, Loaded, NodeLink, Notice, Page, Time } from "../parts/layout";
import { Progress, Status } from "../parts/status";
import { Table } from "../parts/table";

type Whole = RolloutView & { nodes: StepView[] };

function Summary({ of }: { of: Whole }) {
  const counts: Record<string, number> = {};
  for (const { status } of of.nodes) counts[status] = (counts[status] ?? 0) + 1;
  return (
    <section class="card" aria-label="Summary">
      <pre class="command">{of.command}</pre>
      <Progress counts={counts} total={of.node_count} />
      <Facts
        of={{
          By: of.owner,
          Started: <Time of={of.created_at} />,
          Group: <a href={to(["balancing", of.lb, of.group])}>{of.group}</a>,
          "At once": of.concurrency,
          "Keeps serving": `at least ${of.min_healthy}`,
          Story: <a href={to(["history"], { correlation_id: of.id })}>In the history</a>,
        }}
      />
    </section>
  );
}

export function Rollout({ id }: { id: string }) {
  const path = route`rollouts/${id}`;
  const rollout = useResource("", () => get<Whole>(path), useFeed(`${path}/feed`));
  const { status, reason } = rollout.data ?? {};
  const abort = (status === "running" || status === "stopping") && may("runner") && (
    <Action
      ask="End the commands that are running, and begin no further node?"
      run={() => send("PUT", `${path}/abort`)}
    >
      Abort
    </Action>
  );
  return (
    <Page
      title={`Rollout ${id.slice(0, 8)}`}
      parent={["Jobs", "jobs"]}
      beside={status && <Status of={status} />}
      actions={abort}
    >
      <Notice tone="warn">{reason && `It stopped because ${reason}.`}</Notice>
      <Loaded of={rollout}>
        {(it) => (
          <>
            <Summary of={it} />
            <Card title="Nodes">
              <Table
                rows={it.nodes}
                keyOf={({ node }) => node}
                empty={null}
                columns={{
                  Node: ({ node }) => <NodeLink name={node} />,
                  Status: (step) => <Status of={step.status} />,
                  Detail: ({ reason, drained_by: by }) =>
                    [reason, by && `left drained by ${actorName(by).slice(0, 16)}`]
                      .filter(Boolean)
                      .join("; "),
                  Output: ({ job }) => job && <a href={to(["jobs", job])}>Its job</a>,
                }}
              />
            </Card>
          </>
        )}
      </Loaded>
    </Page>
  );
}
