import type { JobView } from "../../src/jobs/gateways/views";
import type { RolloutView } from "../../src/rollouts/gateways/views";
import { list, may } from "../data/api";
import { useChanges } from "../data/feed";
import { to } from "../data/place";
import { useResource } from "../data/resource";
import { Card, Empty, Loaded, Page, Time } from "../parts/layout";
import { outcomeOf, Progress, Status } from "../parts/status";
import { Table, useLimit } from "../parts/table";

const columnsFor = (page: string) => ({
  Command: ({ id, command }: JobView | RolloutView) => (
    <a class="code" href={to([page, id])}>
      {command}
    </a>
  ),
  Status: (it: JobView | RolloutView) => <Status of={outcomeOf(it)} />,
  Nodes: (it: JobView | RolloutView) => {
    const open = it.node_count - Object.values(it.outcomes).reduce((a, b) => a + b, 0);
    return (
      <Progress
        counts={{
          ...it.outcomes,
          [/voting|running|stopping/.test(it.status) ? "to go" : "not started"]: open,
        }}
        total={it.node_count}
      />
    );
  },
  By: ({ owner }: JobView | RolloutView) => owner,
  Started: (it: JobView | RolloutView) => <Time of={it.created_at} />,
});

export function Jobs() {
  const revision = useChanges({ category: "job,rollout" });
  const [[limit, more], [rolloutLimit, moreRollouts]] = [useLimit(), useLimit(5)];
  const jobs = useResource("", () => list<JobView>("jobs", {}, limit), revision + limit);
  const { data: rollouts } = useResource(
    "",
    () => list<RolloutView>("rollouts", {}, rolloutLimit),
    revision + rolloutLimit,
  );
  return (
    <Page
      title="Jobs"
      actions={
        may("runner") && (
          <a class="button primary" href={to(["jobs", "new"])}>
            Run a command
          </a>
        )
      }
    >
      {rollouts && rollouts.items.length > 0 && (
        <Card title="Rollouts">
          <Table
            rows={rollouts.items}
            keyOf={({ id }) => id}
            more={rollouts.next !== undefined && moreRollouts}
            empty={null}
            columns={columnsFor("rollouts")}
          />
        </Card>
      )}
      <Card title="Latest jobs">
        <Loaded of={jobs}>
          {({ items, next }) => (
            <Table
              rows={items.filter(({ rollout }) => rollout === undefined)}
              keyOf={({ id }) => id}
              more={next !== undefined && more}
              empty={<Empty command="muster run -- uptime">No job has run yet.</Empty>}
              columns={columnsFor("jobs")}
            />
          )}
        </Loaded>
      </Card>
    </Page>
  );
}
