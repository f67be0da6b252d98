import type { WorkflowView } from "../../src/workflows/gateways/views";
import type { UsageRow } from "../../src/workflows/queries/summarise-usage.query";
import { get, list, request } from "../data/api";
import { useChanges } from "../data/feed";
import { to } from "../data/place";
import { useResource } from "../data/resource";
import { BarChart } from "../parts/charts";
import { Action } from "../parts/controls";
import { duration, number } from "../parts/format";
import { Card, Empty, Loaded, Page, Time } from "../parts/layout";
import { Progress, Status } from "../parts/status";
import { Table, useLimit } from "../parts/table";

const DAYS = 30;

export function TaskProgress({ of: { tasks, state } }: { of: WorkflowView }) {
  const { total, finished, running, aborted } = tasks;
  const rest = {
    [state === "aborted" ? "not run" : "waiting"]: total - finished - running - aborted,
  };
  return <Progress counts={{ finished, running, aborted, ...rest }} total={total} />;
}

/** The route answers in CSV only to a request that says so, which a link cannot. */
async function downloadAccounting(): Promise<void> {
  const response = await request(
    "/v2/accounting/period/19700101000000-current/",
    {},
    { headers: { accept: "text/csv" } },
  );
  const href = URL.createObjectURL(await response.blob());
  Object.assign(document.createElement("a"), { href, download: "accounting.csv" }).click();
  URL.revokeObjectURL(href);
}

function Usage({ revision }: { revision: number }) {
  const days = Array.from({ length: DAYS }, (_, at) =>
    new Date(Date.now() - (DAYS - 1 - at) * 86_400_000).toISOString().slice(0, 10),
  );
  const ask = async (by: string) =>
    (await get<{ items: UsageRow[] }>("usage", { from: days[0], by })).items;
  const usage = useResource("", () => Promise.all([ask("day"), ask("user")]), revision);
  return (
    <Card
      title={`Usage in the last ${DAYS} days`}
      actions={<Action run={downloadAccounting}>Accounting CSV</Action>}
    >
      <Loaded of={usage}>
        {([daily, users]) => {
          const bars = (figure: (row: UsageRow) => number) =>
            days.map((day) => ({
              label: day.slice(5),
              value: daily.reduce((sum, row) => sum + (row.day === day ? figure(row) : 0), 0),
            }));
          const [unit, seconds] = daily.some((it) => it.slot_seconds > 7200)
            ? ["hours", 3600]
            : ["minutes", 60];
          return (
            <>
              {users.length > 0 && (
                <div class="columns">
                  <BarChart
                    title={`Slot ${unit} a day`}
                    bars={bars((it) => it.slot_seconds / seconds)}
                  />
                  <BarChart
                    title="Tasks ended a day"
                    bars={bars((it) => it.tasks_finished + it.tasks_aborted)}
                  />
                </div>
              )}
              <Table
                rows={users}
                keyOf={({ user, vo }) => `${user} ${vo}`}
                empty={<Empty>No task or kernel has ended in that time.</Empty>}
                columns={{
                  User: ({ user, vo }) => (vo ? `${user} (${vo})` : user),
                  Workflows: (it) => number(it.workflows),
                  "Tasks finished": (it) => number(it.tasks_finished),
                  "Tasks aborted": (it) => number(it.tasks_aborted),
                  Kernels: (it) => number(it.kernels),
                  "Slot time": (it) => duration(it.slot_seconds * 1000),
                }}
              />
            </>
          );
        }}
      </Loaded>
    </Card>
  );
}

export function Workflows() {
  const revision = useChanges({ category: "workflow,kernel" });
  const [limit, more] = useLimit(20);
  const workflows = useResource(
    "",
    () => list<WorkflowView>("workflows", { owner: "*" }, limit),
    revision + limit,
  );
  return (
    <Page title="Workflows">
      <Card title="Latest workflows">
        <Loaded of={workflows}>
          {({ items, next }) => (
            <Table
              rows={items}
              keyOf={({ id }) => id}
              more={next !== undefined && more}
              empty={
                <Empty command="muster workflow submit workflow.yaml">
                  No workflow has been submitted.
                </Empty>
              }
              columns={{
                Workflow: ({ id, description }) => (
                  <a href={to(["workflows", id])}>{description || id}</a>
                ),
                Status: ({ state }) => <Status of={state} />,
                Tasks: (it) => <TaskProgress of={it} />,
                By: ({ owner }) => owner,
                Created: (it) => <Time of={it.created_at} />,
              }}
            />
          )}
        </Loaded>
      </Card>
      <Usage revision={revision} />
    </Page>
  );
}
